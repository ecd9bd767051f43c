"""The JSON at the head of an estimator's exported state."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from fusion_arrays.names import Names
from online_lasso.state import STATE_VERSION


@contextmanager
def read_header(state: Mapping[str, Any]) -> Iterator[Any]:
    """Yield the header. A key or a value that is then found wanting raises ValueError."""
    try:
        header = json.loads(str(np.asarray(state["header"])))
        if header["version"] not in range(1, STATE_VERSION + 1):
            raise ValueError(
                f"the state has version {header['version']}, and this release reads "
                f"up to {STATE_VERSION}: upgrade sparse-fusion"
            )
        yield header
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise ValueError(f"this is not a state from export_state: {error!r}") from error


def stored_names(names: Any, count: int) -> Names | None:
    if names is None:
        return None
    if not (isinstance(names, list) and len(names) == len(set(map(str, names))) == count):
        raise ValueError(f"the state's names are not {count} different ones")
    return tuple(map(str, names))
