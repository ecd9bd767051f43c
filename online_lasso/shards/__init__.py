"""One peer's share of the update, in a network that has no center."""
