from functools import partial

import pytest

from tests.fusion_sources.reading import piped, read_file


@pytest.fixture(params=["file", "pipe"])
def read(request, tmp_path):
    """A function from a text whose times are in t, to its timed rows and their source."""
    return partial(piped if request.param == "pipe" else partial(read_file, tmp_path), time=["t"])
