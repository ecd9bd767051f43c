"""The paper's variants through `fit` and through a live center."""

import numpy as np
import pytest

from tests.oracle import Oracle
from tests.variants import label, samples_for

K, INSTANCES = 15, 100
WEIGHTED = {"weighted": True, "mu_scale": 1.0, "mu_decay": 0.4}
COMBINED = WEIGHTED | {"mu_scale": 0.1, "forgetting": 0.95, "exact_step": True}
ALONE = [{"nonnegative": True}, {"forgetting": 0.95}, WEIGHTED, {"exact_step": True}]


def flags(options):
    words = ["--mode", "paper"]
    for name, value in options.items():
        if name != "dtype":
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [value])]
    return words


def write_sensors(folder, options):
    """Write two sensors' files, and return them with the oracle's last estimate."""
    G, y = samples_for({"dtype": options.get("dtype", float)}, 3, (INSTANCES, 2, K))
    # Correlated columns and signs of both kinds give every variant something to change.
    G += G[..., :1]
    paths = [folder / "a.csv", folder / "b.csv"]
    for sensor, path in enumerate(paths):
        rows = [[*(f"g{k}" for k in range(K)), "y"]]
        rows += np.column_stack([G[:, sensor], y[:, sensor]]).tolist()
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    expected = Oracle(K, **options).trajectory(G, y)[-1]
    for name in options.keys() - {"dtype"}:
        others = {other: options[other] for other in options if other != name}
        assert np.abs(Oracle(K, **others).trajectory(G, y)[-1] - expected).max() > 1e-6, name
    return paths, expected


def coefficients(estimate):
    values = np.array(estimate["coef"])
    return values @ [1, 1j] if values.ndim == 2 else values


@pytest.mark.parametrize("options", [*ALONE, {"dtype": complex}], ids=label)
def test_fit_follows_the_oracle(processes, tmp_path, options):
    paths, expected = write_sensors(tmp_path, options)
    (found,) = processes.run("fit", *paths, "--target", "y", "--json", *flags(options)).estimates()
    np.testing.assert_allclose(coefficients(found), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("options", [ALONE[0] | ALONE[1], COMBINED | {"dtype": complex}], ids=label)
def test_a_live_center_follows_the_oracle(processes, tmp_path, options):
    paths, expected = write_sensors(tmp_path, options)
    center = processes.center("--sensors", 2, "--wait", "inf", *flags(options))
    for path in paths:
        processes.start("agent", path, "--target", "y", "--center", center.endpoint)
    found = processes.last_estimate(center.endpoint, INSTANCES)
    np.testing.assert_allclose(coefficients(found), expected, rtol=0, atol=1e-8)


def test_nonnegative_with_complex_samples_is_refused_with_the_reason(processes, tmp_path):
    paths, _ = write_sensors(tmp_path, {"dtype": complex})
    fit = processes.start("fit", *paths, "--target", "y", *flags({"nonnegative": True}))
    assert "complex numbers have no order" in fit.refusal()
