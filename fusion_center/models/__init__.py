"""What a run estimates: a lasso or a map, behind one protocol. Nothing here does I/O."""
