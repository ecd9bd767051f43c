"""The guard: it sets wild samples aside, weighs sensors, and leaves out those that disagree."""
