"""What all samples of one run have in common."""

from collections.abc import Sequence
from dataclasses import dataclass

from protocol.arrays import kind_name
from protocol.errors import ProtocolError


@dataclass(frozen=True)
class Shape:
    features: int
    names: tuple[str, ...] | None = None
    complex: bool = False

    @property
    def row_bytes(self) -> int:
        return (self.features + 1) * (16 if self.complex else 8)

    def match(
        self, features: int | None, names: Sequence[str] | None, is_complex: bool | None
    ) -> list[int] | None:
        """Refuse a newcomer that differs, in what it has declared so far.

        If it has the same names in another order, return the order to take its rows in.
        Columns without names are taken by position.
        """
        if names and self.names:
            names = _respelled(names, self.names)
        if names and self.names and set(names) != set(self.names):
            missing, extra = _without(self.names, names), _without(names, self.names)
            raise ProtocolError(
                "mismatch", f"columns differ from the run's: missing {missing}, unexpected {extra}"
            )
        if features not in (None, self.features):
            raise ProtocolError(
                "mismatch",
                f"wrong length: {features} features a sample, but the run has K = {self.features}",
            )
        if is_complex not in (None, self.complex):
            raise ProtocolError(
                "mismatch",
                f"the samples are {kind_name(is_complex)}, "
                f"but the run is {kind_name(self.complex)}",
            )
        if not names or not self.names or tuple(names) == self.names:
            return None
        position = {name: index for index, name in enumerate(names)}
        return [*(position[name] for name in self.names), self.features]


def _respelled(names: Sequence[str], known: Sequence[str]) -> Sequence[str]:
    """`names` in the spelling of `known`, if case and surrounding spaces are all that differs."""
    if set(names) == set(known):
        return names
    spelling = {name.strip().casefold(): name for name in known}
    respelled = [spelling.get(name.strip().casefold(), name) for name in names]
    unambiguous = len(spelling) == len(known) and len(set(respelled)) == len(names)
    return respelled if unambiguous else names


def _without(names: Sequence[str], others: Sequence[str]) -> str:
    known = set(others)
    rest = [repr(name) for name in names if name not in known]
    more = f" and {len(rest) - 8} more" if len(rest) > 8 else ""
    return ", ".join(rest[:8]) + more if rest else "none"
