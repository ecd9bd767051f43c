"""The Kalman filters: their state, their steps, and how they learn their rates and columns."""
