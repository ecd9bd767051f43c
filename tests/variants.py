"""Every combination of the paper's variants that makes sense."""

from itertools import product

from tests.data import sparse_samples

SIGNALS = [{}, {"nonnegative": True}, {"dtype": complex}]
VARIANTS = [
    signal | memory | penalty | step
    for signal, memory, penalty, step in product(
        SIGNALS,
        [{}, {"forgetting": 0.95}],
        [{}, {"weighted": True, "mu_scale": 1.0, "mu_decay": 0.4}],
        [{}, {"exact_step": True}],
    )
]


def label(options):
    names = ["complex" if name == "dtype" else name for name in options if name[:3] != "mu_"]
    return "-".join(names) or "plain"


def samples_for(options, seed, shape):
    """G and y of the kind that a model with these options is for."""
    dtype, nonnegative = options.get("dtype", float), options.get("nonnegative", False)
    return sparse_samples(seed, shape, dtype, nonnegative)[:2]


def tolerance(options):
    """The weights rest on an RLS estimate, which is ill-conditioned until t passes K."""
    return 1e-4 if options.get("weighted") else 1e-8
