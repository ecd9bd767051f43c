"""The demo: real processes on free loopback ports, and the estimate beside the truth."""
