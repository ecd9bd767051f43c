"""The packages that an install leaves out where they have no wheels, as pyproject.toml says."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

# Only estimating needs these.
PACKAGES = "numba", "psutil", "scipy"


def check_can_estimate() -> None:
    if missing := [name for name in PACKAGES if find_spec(name) is None]:
        raise ValueError(
            f"this command needs {', '.join(missing)}, which this install lacks. A 32-bit system, "
            "or an Intel Mac with Python 3.14 or later, gets only what agent, watch and predict "
            "need: use a 64-bit system, or Python 3.13 on that Mac"
        )


@contextmanager
def explained() -> Iterator[None]:
    """Turn the failed import of one of those packages into a message for the user."""
    try:
        yield
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] in PACKAGES:
            check_can_estimate()
        raise
