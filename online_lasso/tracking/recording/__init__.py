"""Cancelling an echo, for `forgetting="auto"` with `signal=True`. It starts at `canceller.py`."""
