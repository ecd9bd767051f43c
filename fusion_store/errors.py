"""The ways in which a state fails: for good, for now, or until it is opened again."""


class StateError(ValueError):
    """A state cannot be used. It is left as it is."""


class StorageError(OSError):
    """A write failed, and none of it counts. It can be tried again."""


def damaged(place: object, cause: str) -> StateError:
    return StateError(
        f"the state in {place} is damaged ({cause}): "
        "restore it from a backup, or choose another --state"
    )
