"""What every method stands on: compiling, the matrix of sums, and threads."""
