"""One model of a table, and its state as bytes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import msgpack
import numpy as np

from fusion_arrays.crc import crc32
from fusion_center.models.lasso import estimate_of
from fusion_sources.reading import NO_TIME
from fusion_sources.terms.history import History
from fusion_sources.terms.recipe import Recipe
from online_lasso import OnlineLasso
from protocol.arrays import Array
from protocol.estimate import Estimate
from protocol.recipe import recipe_text
from protocol.shape import Shape

_MARK = b"sparse-fusion model"
# The estimator's arrays, the recipe and the history have versions or defaults of their own.
_VERSION = 1


@dataclass(eq=False)
class Model:
    """All that it takes to predict with a model, and to go on learning."""

    name: str
    lasso: OnlineLasso  # it has the names of the columns, and a lone sensor has no label
    recipe: Recipe
    samples: int = 0
    history: History = field(default_factory=History)  # by sensor, with "" for a lone one
    latest: int = NO_TIME  # the time of its latest row, in nanoseconds
    late: int = 0  # the rows that came after a later one, and were not learnt

    @property
    def shape(self) -> Shape:
        coef, recipe = self.lasso.coef_, recipe_text(self.recipe.as_data())
        return Shape(len(coef), self.lasso.names_, coef.dtype.kind == "c", recipe)

    def estimate(self) -> Estimate:
        lasso = self.lasso
        estimate = estimate_of(lasso, self.shape, self.samples)
        return replace(estimate, covariance=lasso.spread(), outlook=lasso.outlook())

    def state(self) -> bytes:
        """docs/models.md describes the format."""
        arrays = self.lasso.export_state(copy=False)
        body = msgpack.packb(
            {
                "name": self.name,
                "arrays": {key: (a.dtype.str, a.shape, a.tobytes()) for key, a in arrays.items()},
                "recipe": self.recipe.as_data(),
                "samples": self.samples,
                "history": self.history.as_data(),
                "latest": self.latest,
                "late": self.late,
            }
        )
        return b"".join([_MARK, bytes([_VERSION]), crc32(body).to_bytes(4), body])

    @classmethod
    def from_state(cls, state: object) -> Self:
        data = bytes(state) if isinstance(state, bytes | bytearray | memoryview) else b""
        if not data.startswith(_MARK) or len(data) < len(_MARK) + 5:
            raise ValueError("this is not the state of a model, as a table of models has it")
        version, check, body = data[len(_MARK)], data[len(_MARK) + 1 :][:4], data[len(_MARK) + 5 :]
        if version > _VERSION:
            raise ValueError(
                f"the model's state has version {version}, and this release reads up to "
                f"{_VERSION}: upgrade sparse-fusion"
            )
        if crc32(body) != int.from_bytes(check):
            raise ValueError("the model's state is damaged or cut short: get a whole copy")
        try:
            return cls._of(msgpack.unpackb(body))
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"the model's state is damaged: {error!r}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_state, (self.state(),)

    @classmethod
    def _of(cls, fields: Mapping[str, Any]) -> Self:
        arrays: dict[str, Array] = {
            key: np.frombuffer(data, kind).reshape(shape)
            for key, (kind, shape, data) in fields["arrays"].items()
        }
        return cls(
            str(fields["name"]),
            OnlineLasso.from_state(arrays),
            Recipe.from_data(fields["recipe"]),
            int(fields["samples"]),
            History.from_data(fields["history"]),
            int(fields["latest"]),
            int(fields["late"]),
        )
