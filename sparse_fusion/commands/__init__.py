"""Each module here is a command, and holds a function of its own name.

All are imported at every start, so each imports what is slow to load only when it runs.
"""
