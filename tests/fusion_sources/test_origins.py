"""Reading for a model that exists: no target, given columns, and where each sample came from."""

import numpy as np
import pytest
import soundfile

from fusion_sources.rows.taps import tap_names, untapped
from sparse_fusion.options.files import FileOptions
from tests.fusion_sources.reading import saved


def test_source_without_a_target_gives_the_named_columns_and_their_lines(tmp_path):
    path = saved(tmp_path, "Run 7\nb,note,a\n1,x,2\nNA,x,3\n4,x,5\n")
    source = FileOptions().open(str(path), ["a", "b"], needs_target=False)
    ((batch, origin),) = source.traced()
    assert (source.names, source.target) == (("a", "b"), None)
    assert (batch.g.tolist(), origin.rows.tolist()) == ([[2, 1], [5, 4]], [3, 5])


def test_played_file_is_read_without_its_recording(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.array([1, 2, 3]) / 8, 8000)
    source = FileOptions(taps=2).open(str(tmp_path / "a.wav"), ["played"], needs_target=False)
    ((batch, origin),) = source.traced()
    assert (source.columns, source.sample_rate, source.unit) == (["played"], 8000, "frame")
    assert ((8 * batch.g).tolist(), origin.rows.tolist()) == ([[2, 1], [3, 2]], [2, 3])


@pytest.mark.parametrize(
    ("columns", "taps", "target"),
    [(["u", "v"], 3, None), (["u", "y"], 2, "y"), (["g[0]", "x[n]"], 1, None)],
)
def test_names_tell_their_columns_and_taps(columns, taps, target):
    assert untapped(tap_names([*columns, "y"], taps)) == (columns, taps, target)
