"""An engine's state as named plain arrays, fit for `numpy.savez` or a database."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion_arrays.sensors import sensor_key
from online_lasso.kernels.jit import Array

# Raise this, and convert older states in the modules named upgrade.py, when stored arrays change.
STATE_VERSION = 4


class Changes(NamedTuple):
    """How a package's stored arrays differ from those of an earlier version.

    An array that is no longer stored needs no mention.
    """

    added: tuple[str, ...]  # how the names begin of those that keep a new model's values
    renamed: Mapping[str, str]  # the earlier name, by today's


def with_new_names(state: Mapping[str, Any], changes: Iterable[Changes]) -> Mapping[str, Any]:
    pairs = [pair for change in changes for pair in change.renamed.items()]
    return {**state, **{new: state[old] for new, old in pairs if old in state}} if pairs else state


def without_label(state: Mapping[str, Array], label: Hashable) -> dict[str, Array]:
    """The state as if a sensor had come with no label.

    Its key is a hash of 64 bits, so it can be told by its bytes, also in the watchdog's copy.
    """
    key = np.uint64(sensor_key(label)).tobytes()

    def replaced(array: Array) -> Array:
        data = array.tobytes().replace(key, bytes(len(key)))
        return np.frombuffer(data, array.dtype).reshape(array.shape)

    return {name: replaced(own) if own.dtype.kind == "u" else own for name, own in state.items()}


def plain_views(arrays: Mapping[str, Array]) -> dict[str, Array]:
    """Views of `arrays`, with each record split into its fields."""
    views: dict[str, Array] = {}
    for name, array in arrays.items():
        if array.dtype.names:
            views |= {f"{name}.{field}": array[field] for field in array.dtype.names}
        else:
            views[name] = array
    return views


def fill(views: Mapping[str, Array], state: Mapping[str, Any]) -> None:
    for name, view in views.items():
        if name not in state:
            raise ValueError(f"the state lacks the array {name!r}")
        stored: Any = state[name]
        # An array still on disk can be read straight into place, with no second copy.
        on_disk = hasattr(stored, "copy_to")
        if not on_disk:
            stored = np.asarray(stored)
        if stored.shape != view.shape or stored.dtype.kind != view.dtype.kind:
            raise ValueError(
                f"the state's {name!r} is {stored.dtype} {stored.shape}, "
                f"not {view.dtype} {view.shape}"
            )
        if on_disk:
            stored.copy_to(view)
        else:
            view[...] = stored
    # Kernels index with this unchecked.
    if "gram.held" in views:
        check_ranges({"gram.tally.held": (views["gram.tally.held"], len(views["gram.held"]) + 1)})


def stored_length(state: Mapping[str, Any], name: str) -> int:
    """The length of a stored array. A state that lacks it is refused later, by name."""
    shape = np.shape(state[name]) if name in state else ()
    return shape[0] if shape else 0


def check_ranges(ends: Mapping[str, tuple[Array, int]]) -> None:
    """Refuse any of these arrays that has an element below 0, or at its end or beyond."""
    for name, (indices, end) in ends.items():
        if ((indices < 0) | (indices >= end)).any():
            raise ValueError(f"the state's {name!r} is out of range")
