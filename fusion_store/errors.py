"""The two ways in which a state fails: for good, or for now."""

from pathlib import Path


class StateError(ValueError):
    """A state folder cannot be used. It is left as it is."""


class StorageError(OSError):
    """A write failed, and none of it counts. It can be tried again."""


def damaged(folder: Path, cause: str) -> StateError:
    return StateError(
        f"the state in {folder} is damaged ({cause}): "
        "restore it from a backup, or choose another --state"
    )
