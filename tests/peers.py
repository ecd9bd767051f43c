"""Networks of peers for tests, and what a center makes of the same samples."""

import json
from itertools import pairwise

import numpy as np

from online_lasso import OnlineLasso
from tests.data import sparse_samples
from tests.processes import free_endpoint


def line(ids):
    return list(pairwise(ids))


def ring(ids):
    return [*line(ids), (ids[-1], ids[0])]


def star(ids):
    return [(ids[-1], other) for other in ids[:-1]]


def free_endpoints(ids):
    endpoints = set()
    while len(endpoints) < len(ids):
        endpoints.add(free_endpoint())
    return dict(zip(ids, endpoints, strict=True))


def write_network(path, links, endpoints):
    peers = (f"{json.dumps(peer)} = {json.dumps(at)}" for peer, at in endpoints.items())
    path.write_text("\n".join([f"links = {json.dumps(links)}", "[peers]", *peers]))
    return path


def tables(lengths, k=6, seed=0, **options):
    """Each peer's (G, y), for one x."""
    G, y, _ = sparse_samples(seed, (len(lengths), max(lengths.values()), k), **options)
    return {peer: (G[i, :n], y[i, :n]) for i, (peer, n) in enumerate(lengths.items())}


def lock_step(tables):
    """The rows, targets and sizes of a center's instances."""
    instances = [
        [np.append(G[t], y[t]) for _, (G, y) in sorted(tables.items()) if t < len(y)]
        for t in range(max(len(y) for _, y in tables.values()))
    ]
    rows = np.concatenate(instances)
    return rows[:, :-1], rows[:, -1], np.array([len(instance) for instance in instances])


def assert_equals_center(estimates, tables, settings):
    """`estimates` are what --json printed, for every t."""
    G, y, sizes = lock_step(tables)
    center = OnlineLasso.from_settings(G.shape[1], settings, G.dtype).trace(G, y, sizes)
    assert [estimate["t"] for estimate in estimates] == list(range(1, len(sizes) + 1))
    assert [estimate["samples"] for estimate in estimates] == sizes.cumsum().tolist()
    coef = np.array([estimate["coef"] for estimate in estimates])
    assert np.abs(center.coef).max() > 0.01
    np.testing.assert_allclose(coef @ [1, 1j] if coef.ndim == 3 else coef, center.coef, 0, 1e-8)
