"""What every method stands on: compiling, the matrix of sums, and threads.

Kernels use `jit` and `struct`. Those run on `tuned`, which reaches into numba through `cache`,
`linking`, `pointers` and `tiles`; or on `plain`, if `tuned` fails its `trial`.
"""
