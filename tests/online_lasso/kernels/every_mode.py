"""A seeded fit in every mode, for comparing two ways of compiling."""

import numpy as np

from online_lasso import RLS, OnlineLasso, RecursiveLasso, SequentialLasso
from online_lasso.shards.modes import new_shard
from online_lasso.shards.shard import Total

K = 30
MODELS = {
    "auto": lambda dtype: OnlineLasso(K, dtype=dtype),
    "forgetting": lambda dtype: OnlineLasso(K, 0.98, dtype=dtype),
    "tracking": lambda dtype: OnlineLasso(K, "auto", dtype=dtype),
    "paper": lambda dtype: OnlineLasso.paper(K, dtype=dtype),
    "weighted": lambda dtype: OnlineLasso.paper(K, mu_decay=0.4, weighted=True, dtype=dtype),
    "rls": lambda dtype: RLS(K, dtype=dtype),
    "recursive": lambda dtype: RecursiveLasso(K, dtype=dtype),
    "sequential": lambda dtype: SequentialLasso(K, dtype=dtype),
}
SHARDS = {"auto peer": OnlineLasso(K)._settings, "paper peer": OnlineLasso.paper(K)._settings}


def samples(dtype):
    """Rows of g and then y. One y is wild, and x changes half way."""
    random = np.random.default_rng(0)
    unit = 1j if np.dtype(dtype).kind == "c" else 0
    rows = random.standard_normal((600, K + 1, 2)) @ np.array([1, unit])
    rows[:, K] = 0.1 * rows[:, K] + rows[:, :3] @ [2, -1, 0.5]
    rows[300:, K] += 0.3 * rows[300:, 5]
    rows[200, K] = 50
    return rows


def fit(name, dtype):
    rows = samples(dtype)
    if name in SHARDS:
        shard = new_shard(K, SHARDS[name], dtype)
        for row in rows:
            exchanges, total = shard.exchanges(row[None]), None
            while (part := _next_part(exchanges, total)) is not None:
                total = Total(part.copy(), 1)
        return shard.coef
    model = MODELS[name](dtype)
    rows.flags.writeable = False
    model.update_many(rows[:-1, :K], rows[:-1, K])
    model.update(rows[-1, :K], rows[-1, K])
    return model.coef_


def _next_part(exchanges, total):
    try:
        return exchanges.send(total)
    except StopIteration:
        return None
