"""Bounds that keep arithmetic finite. None of them is a choice about the data."""

# An input or a weight. Sums of squares of such values cannot overflow.
LARGEST = 1e100
# A residual, which is about to be squared.
HUGE_ROOT = 1e140
# A square, or a variance.
HUGE = 1e300
# A variance, from below. Smaller numbers would soon be subnormal, and slow.
SMALL = 1e-280
