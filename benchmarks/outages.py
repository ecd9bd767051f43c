"""How often a model recovers from a fault that ends. Run `python -m benchmarks.outages`."""

import argparse
import logging

import numpy as np

from benchmarks.faults import slow
from online_lasso import OnlineLasso

LENGTH, JUDGED_FROM, JUMP = 12_000, 6000, 9000
MODES = 1.0, 0.99, "auto"
KINDS = ("code in y", "code in g", "code in both", "junk", "frozen", "unit of y", "unit of g")
# What loggers write for "no reading".
CODES = 0, -9999, 2**16 - 1, 2**32 - 1, 9.9e37


def sound_stream(random, jumps):
    k = random.choice([4, 8, 20])
    G = slow(random.standard_normal((LENGTH, k)), random.choice([0, 0.9]))
    parts = G[:, :3] * random.uniform(0.5, 2, 3) * random.choice([-1, 1], 3)
    if jumps:
        parts[JUMP:, 0] *= -1
    return G, parts.sum(axis=1) + random.choice([0, 3]) + random.normal(0, 0.1, LENGTH)


def with_fault(random, kind, G, y):
    table, first = np.column_stack([G, y]), random.choice([0, 10, 300, 3000])
    rows = table[first : first + random.choice([5, 40, 300, 1000])]
    columns = {"y": -1, "g": 0}.get(kind.split()[-1], slice(None))
    if kind.startswith("code"):
        rows[:, columns] = random.choice(CODES)
    elif kind.startswith("unit"):
        rows[:, columns] *= 1000.0 ** random.choice([-2, -1, 1, 2])
    else:
        rows[:] = rows[0] if kind == "frozen" else random.uniform(0, 2**16, rows.shape)
    return table[:, :-1], table[:, -1]


def outcome(G, y, forgetting):
    """The one-step error before the jump and well after it, and the last stated deviation."""
    model = OnlineLasso(G.shape[1], forgetting)
    errors = model.trace(G, y).residuals
    sizes = [np.linalg.norm(part) for part in (errors[JUDGED_FROM:JUMP], errors[JUMP + 1000 :])]
    return np.array([*sizes, model.predict(G[-1], return_std=True)[1]])


def recovers(kind, seed, forgetting):
    """Whether errors are under 1.5 times those without the fault, and the deviation within 2."""
    random = np.random.default_rng([seed, KINDS.index(kind)])
    G, y = sound_stream(random, jumps=forgetting != 1)
    spoilt = outcome(*with_fault(random, kind, G, y), forgetting)
    *errors, deviation = spoilt / outcome(G, y, forgetting)
    return max(errors) < 1.5 and 0.5 < deviation < 2


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=30, help="seeds for each kind of fault")
    seeds = range(parser.parse_args().runs)
    logging.disable(logging.WARNING)
    for mode in MODES:
        failed = [(k, seed) for k in KINDS for seed in seeds if not recovers(k, seed, mode)]
        share = 1 - len(failed) / (len(KINDS) * len(seeds))
        print(f"forgetting {mode}: {share:.1%} recover. Those that do not: {failed}")
