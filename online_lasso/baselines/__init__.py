"""The methods that the paper compares itself with."""

from online_lasso.baselines.estimators import RLS, RecursiveLasso, SequentialLasso

__all__ = ["RLS", "RecursiveLasso", "SequentialLasso"]
