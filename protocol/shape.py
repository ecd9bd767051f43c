"""What all samples of one run have in common."""

from collections.abc import Sequence
from dataclasses import dataclass

from fusion_arrays.names import order_of
from protocol.arrays import kind_name
from protocol.errors import ProtocolError
from protocol.recipe import check_same_recipe


@dataclass(frozen=True)
class Shape:
    features: int
    names: tuple[str, ...] | None = None
    complex: bool = False
    recipe: str | None = None  # as JSON text

    @property
    def row_bytes(self) -> int:
        return (self.features + 1) * (16 if self.complex else 8)

    def match(
        self,
        features: int | None,
        names: Sequence[str] | None,
        is_complex: bool | None,
        recipe: str | None = None,
    ) -> list[int] | None:
        """Refuse a newcomer that differs, in what it has declared so far.

        If it has the same names in another order, return the order to take its rows (g, y) in.
        Columns without names are taken by position.
        """
        check_same_recipe(recipe, self.recipe)
        try:
            order = order_of(names, self.names) if names and self.names else None
        except ValueError as error:
            raise ProtocolError("mismatch", f"columns differ from the run's: {error}") from None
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
        return None if order is None else [*order, self.features]
