"""The shard for each mode, and what no shard can do."""

from numpy.typing import DTypeLike

from online_lasso.checks import check_shape
from online_lasso.memory import check_memory
from online_lasso.settings import Settings
from online_lasso.shards.auto import AutoShard
from online_lasso.shards.paper import PaperShard
from online_lasso.shards.shard import Shard


def check_shardable(settings: Settings, is_complex: bool) -> None:
    if settings.tracks:
        raise ValueError(
            "--forgetting auto needs the covariance of all samples, which no peer has: "
            "give a factor, such as 0.99, or use a center"
        )
    if settings.signal:
        raise ValueError("--signal is for a center or fit: peers treat all streams alike")
    if settings.weighted:
        raise ValueError(
            "--weighted needs the RLS estimate, and so the whole matrix, which no peer has: "
            "use --mode auto, whose penalty fades too, or a center"
        )
    if settings.nonnegative and is_complex:
        raise ValueError("--nonnegative needs real samples: complex numbers have no order")


def new_shard(k: int, settings: Settings, dtype: DTypeLike = float) -> Shard:
    k, working = check_shape(k, dtype)
    check_shardable(settings, working.kind == "c")
    check_memory(k, settings, working.kind == "c")
    return (PaperShard if settings.mode == "paper" else AutoShard)(k, working, settings)
