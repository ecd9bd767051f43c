"""Holding a line back until it ends, for inputs that may break off in the middle of one."""

_LONGEST = 2**24


class WholeLines:
    def __init__(self) -> None:
        self.rest = b""  # the line that has not ended

    def take(self, chunk: bytes) -> bytes:
        data = self.rest + chunk
        end = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
        if end and data[end : end + 1] == b"\0":  # the other half of a line ending in UTF-16
            end += 1
        if len(data) - end > _LONGEST:  # no line at all, which the decoder will say
            end = len(data)
        self.rest = data[end:]
        return data[:end]
