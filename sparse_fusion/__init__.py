"""The command line of sparse-fusion."""
