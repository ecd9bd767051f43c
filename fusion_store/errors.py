"""The ways in which a state fails: for good, for now, or until it is opened again."""


class StateError(ValueError):
    """A state cannot be used. It is left as it is."""


class StorageError(OSError):
    """A write failed, and none of it counts. It can be tried again."""


class UnavailableError(StateError):
    """A state in a database cannot be used now, or no longer. Open it afresh to go on."""


class HeldError(UnavailableError):
    """Another writer has it."""


class UnreachableError(UnavailableError):
    """Its server does not answer. A write that was under way may or may not count."""


class RefusedError(UnreachableError):
    """Its server is up, and has not let this client in."""


def damaged(place: object, cause: str) -> StateError:
    return StateError(
        f"the state in {place} is damaged ({cause}): "
        "restore it from a backup, or choose another --state"
    )
