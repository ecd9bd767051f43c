"""Following an x that moves, for `forgetting="auto"`. docs/tracking.md explains it."""
