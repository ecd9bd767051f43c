"""Shards summed in one process, with no network."""

import numpy as np

from online_lasso.shards.shard import Total


def apply_instance(shards, rows, weights=None):
    """Give each shard its rows (N, K + 1). Return what the first one had to send."""
    weights = [None] * len(shards) if weights is None else weights
    runs = [shard.exchanges(*own) for shard, *own in zip(shards, rows, weights, strict=True)]
    parts, sent = [next(run) for run in runs], []
    while parts:
        sent.append(parts[0].copy())
        total, parts = sum(parts), []
        for run in runs:
            try:
                parts.append(run.send(Total(total.copy(), sum(map(len, rows)))))
            except StopIteration:
                continue
    return sent


def instances(G, y):
    """G (T, N, K) and y (T, N) as each instance's rows for N shards."""
    return np.concatenate([G, y[..., None]], axis=-1)[:, :, None]
