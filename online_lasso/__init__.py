"""Recursive estimators of a sparse x from samples y = g·x + noise."""

from online_lasso.baselines import RLS, RecursiveLasso, SequentialLasso
from online_lasso.engine import Trace
from online_lasso.lasso import OnlineLasso
from online_lasso.settings import Settings

__all__ = ["RLS", "OnlineLasso", "RecursiveLasso", "SequentialLasso", "Settings", "Trace"]
