"""Recursive estimators of a sparse x from samples y = g·x + noise."""

from online_lasso.baselines import RLS, RecursiveLasso, SequentialLasso
from online_lasso.engine import Trace
from online_lasso.joint import JointLasso
from online_lasso.lasso import OnlineLasso
from online_lasso.settings import Settings
from online_lasso.watchdog.losses import Restoration

__all__ = [
    "RLS",
    "JointLasso",
    "OnlineLasso",
    "RecursiveLasso",
    "Restoration",
    "SequentialLasso",
    "Settings",
    "Trace",
]
