"""Sound files tell the model that they are a recording."""

import numpy as np
import pytest
import soundfile

from benchmarks.tracking import follow
from fusion_sources.files import FileSource
from fusion_sources.reading import Reading
from tests.online_lasso.tracking.test_recording import K, call


@pytest.fixture
def files(tmp_path):
    """Write a call, and return the samples that are read from it."""
    G, y, _ = call(samples=1500, voice=slice(1000, None))
    for name, values in ("played", G[:, 0]), ("mic", y):
        soundfile.write(tmp_path / f"{name}.wav", values, 8000, "DOUBLE")
        values.astype(np.complex64).tofile(tmp_path / f"{name}.cf32")
    return G[K - 1 :], y[K - 1 :]


@pytest.mark.parametrize(
    ("suffix", "taps", "signal"), [("wav", 4, True), ("wav", 1, False), ("cf32", 4, False)]
)
def test_only_a_delay_line_of_sound_is_a_signal(files, tmp_path, suffix, taps, signal):
    reading = Reading(target=str(tmp_path / f"mic.{suffix}"), taps=taps)
    source = FileSource(str(tmp_path / f"played.{suffix}"), reading)
    assert source.recipe.as_data()["local"].get("signal", False) is signal


@pytest.mark.slow
def test_fit_and_a_center_cancel_the_echo_as_the_library_does(files, processes):
    expected, sound = follow(*files, signal=True).coef[-1], ("played.wav", "mic.wav", "--taps", K)
    fit = processes.run("fit", *sound, "--forgetting=auto", "--json").estimates()[-1]
    center = processes.center("--forgetting=auto")
    processes.run("agent", *sound, "--center", center.endpoint)
    served = processes.last_estimate(center.endpoint, len(files[1]))
    np.testing.assert_allclose([fit["coef"], served["coef"]], [expected] * 2, rtol=1e-9)
    assert not np.allclose(follow(*files).coef[-1], expected, rtol=1e-3)
