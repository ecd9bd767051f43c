"""Refusals, and text that is safe to show."""


class ProtocolError(ValueError):
    """A message was refused.

    Parameters
    ----------
    code : str
        The kind of refusal: one of those in docs/protocol.md. It is kept as `code`.
    message : str
        The cause and the remedy, for the user.

    Examples
    --------
    Here `address` is that of a running center, such as "tcp://127.0.0.1:5555".

    >>> from sensor_agent.blocking import Sensor
    >>> try:
    ...     with Sensor(address) as sensor:
    ...         sensor.send([1, 2], 3)
    ...         sensor.send([1, 2, 3], 4)
    ... except ProtocolError as error:
    ...     print(error.code)
    mismatch
    """

    model = ""  # the name of the model that a sensor was refused for

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def too_old_for_models() -> ProtocolError:
    return ProtocolError("version", "this center is too old to hold named models: upgrade it")


def printable(text: str, most: int = 2000) -> str:
    """Spell out control characters, so that a stranger's text cannot drive a terminal."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:most])
    return shown if len(text) <= most else f"{shown}…"
