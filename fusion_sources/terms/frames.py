"""Terms on a table that is in memory."""

from collections.abc import Sequence
from typing import Any

from fusion_arrays.reading import Data
from fusion_sources.terms.evaluation import State
from fusion_sources.terms.inputs import Inputs, Table, settled
from fusion_sources.terms.recipe import Recipe
from fusion_sources.terms.syntax import TermError
from protocol.arrays import Array


class Terms:
    """Builds g from the columns of a table, as the commands do.

    It follows one stream of rows. Lags and means go on from one call of `transform` to the next,
    so the result is the same however the rows are split among calls.

    Parameters
    ----------
    *terms : str
        Such as ``"a*b"``, ``"poly(a, b, degree=2)"`` or ``"lags(c, 0, 6)"``. See docs/terms.md.
    target : str, optional
        The column of y, or ``"increase(c)"``. Its lags then start at 1, and any use of its
        present value is refused.
    time : str, optional
        The column that cycles and the calendar read: dates and times, ISO 8601 text, Unix time,
        or seconds since some start. By default it is the column named "time", or else the only
        column or pandas index of dates and times.
    zone : str, optional
        The zone whose clock they follow where times have a zone, as Unix time has. By default UTC.

    Raises
    ------
    ValueError
        If a term has a mistake, or the terms give too many columns.

    Examples
    --------
    >>> terms = Terms("a*b", "lags(a, 0, 1)")
    >>> terms.names
    ('a*b', 'a[n]', 'a[n-1]')
    >>> terms.transform({"a": [1, 2], "b": [10, 10]})
    array([[10.,  1., nan],
           [20.,  2.,  1.]])
    >>> terms.transform({"a": [3], "b": [10]})
    array([[30.,  3.,  2.]])
    """

    def __init__(
        self,
        *terms: str,
        target: str | None = None,
        time: str | None = None,
        zone: str | None = None,
    ) -> None:
        if not terms or not all(isinstance(term, str) for term in terms):
            raise TermError('give one or more terms, each as text: Terms("a*b", "log(b)")')
        self._terms, self._timing = terms, (time, zone)
        # Until the first table has settled what it leaves open.
        self._recipe: Recipe | None = Recipe(terms=terms, target=target)
        self._inputs = Inputs(settled(self._recipe, None).features(), *self._timing)
        self._state: State = {}

    def __repr__(self) -> str:
        return f"Terms({', '.join(map(repr, self._terms))})"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the K columns of g."""
        if unlisted := self._recipe and self._recipe.unlisted():
            raise TermError(f"the levels of {unlisted[0]!r} are known only after transform")
        return tuple(feature.name for feature in self._inputs.program.features)

    def reset(self) -> None:
        """Start another stream: forget the earlier rows, but keep the levels."""
        self._state = {}

    def transform(self, frame: Data) -> Any:
        """Compute g for the next rows.

        Parameters
        ----------
        frame : pandas or Polars DataFrame, Arrow table, record array or dict of columns
            N rows. A term ``levels(mode)`` that lists no values takes those of the first call.

        Returns
        -------
        DataFrame or ndarray of shape (N, K)
            A frame of the same library for pandas and Polars, and else an array whose columns
            are `names`. It has NaN where a term has no value, as for a lag before the first row
            or the logarithm of 0. The commands skip such rows.
        """
        table = Table(frame)
        if self._recipe is not None:
            self._inputs = Inputs(settled(self._recipe, table).features(), *self._timing)
            self._recipe = None
        g, self._state = self._inputs.run(self._inputs.read(table), self._state)
        return _like(frame, g, self.names)


def _like(frame: Data, g: Array, names: Sequence[str]) -> Any:
    kind = type(frame)
    if hasattr(kind, "iloc"):
        return kind(g, index=frame.index, columns=list(names))
    if hasattr(kind, "get_columns"):
        return kind(dict(zip(names, g.T, strict=True)))
    return g
