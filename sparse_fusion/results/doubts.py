"""What a prediction rests on that its model cannot vouch for."""

import logging
from collections import Counter
from collections.abc import Callable

import numpy as np

from fusion_sources.files import FileSource
from fusion_sources.layout.table import Values
from fusion_sources.terms import nodes
from fusion_sources.terms.evaluation import in_range
from protocol.arrays import Array
from protocol.errors import printable

log = logging.getLogger(__name__)

_MOST_TRIED = 32  # of the known levels, in place of one that is not


class Doubts:
    """Finds stale inputs, lags across gaps, means that have just begun, and unseen levels."""

    def __init__(
        self, source: FileSource, seen: frozenset[str] | None, counts: Counter[str], *, joined: bool
    ) -> None:
        """The model's samples had the `seen` levels. If that is unknown, all its own count."""
        self._source, self._builder = source, source.builder
        program, shares = source.builder.program, source.builder.shares
        members = [node.text for family in shares.families.values() for node in family]
        # One level is a contrast with all other values, and so are some days of the week.
        contrasts = [
            name
            for name, owner in zip(shares.names, shares.owners, strict=True)
            if len(family := shares.families[owner]) == 1 or family[0].kind == "category"
        ]
        known = {*members, *contrasts} if seen is None else seen
        self._unseen = np.array([name not in known for name in shares.names], bool)
        self._counts = counts
        # Whether any row can have a doubt.
        self.possible = joined or bool(shares.families or nodes.of_kind(program.features, "smooth"))
        self.need(np.ones(source.features, bool))

    def need(self, needed: Array) -> None:
        """Only the `needed` columns of g enter a prediction."""
        builder = self._builder
        features = [builder.program.features[k] for k in np.flatnonzero(needed).tolist()]
        inputs = {name for own in features for name in own.node.inputs} - {builder.recipe.target}
        columns = {own.text: own.value[0] for own in nodes.of_kind(features, "level")}
        self._inputs = {at: columns.get(k, k) for k, at in builder.places.items() if k in inputs}
        self._memory = max((own.node.memory for own in features), default=0)
        self._settling = max(
            (own.node.memory for own in features if own.node.memory > own.node.reach), default=0
        )
        self._families = {own.value[0] for own in nodes.of_kind(features, "level", "category")}

    def of(self, values: Values) -> list[str]:
        """For each row that has a prediction, its doubts in words. They are counted."""
        found: dict[str, Array] = {}
        if values.stale is not None:
            for at, name in self._inputs.items():
                found[f"stale input {name}"] = values.stale[:, at]
        if values.runs is not None:
            found["lag across a gap"] = values.runs[:, 1] < self._memory
            found["smooth without enough earlier values"] = values.runs[:, 0] < self._settling
        for family, share in self._unseen_shares(values).items():
            found[f"unseen level of {family}"] = share > 0
        words = [list[str]() for _ in values.lines]
        for doubt, rows in found.items():
            if rows.any() and doubt not in self._counts:
                log.warning("%s: some predictions rest on: %s", self._source.tally.label, doubt)
            for row in np.flatnonzero(rows).tolist():
                words[row].append(doubt)
                self._counts[doubt] += 1
        return [*(printable("; ".join(own)) for own in words)]

    def variance(self, values: Values, g: Array, predict: Callable[[Array], Array]) -> Array:
        """What unseen levels add to each row's variance: they may act like any level that was seen.

        `predict` gives the means for the same rows with another g.
        """
        builder, added = self._builder, np.zeros(len(g))
        for family, share in self._unseen_shares(values).items():
            if not share.any():
                continue
            members = [node.text for node in builder.shares.families[family]]
            unseen = {builder.shares.names[at] for at in np.flatnonzero(self._unseen)}
            known = [name for name in members if name not in unseen]
            # A term that remembers would start anew here.
            plain = np.array([not own.node.memory for own in builder.program.features])
            squares, mean = [], predict(g)
            for level in known[:: 1 + len(known) // _MOST_TRIED]:
                instead = {name: np.full(len(g), float(name == level)) for name in members}
                other, _ = builder.run(values, {}, instead)
                squares.append(
                    abs(predict(np.where(plain & in_range(other), other, g)) - mean) ** 2
                )
            added += share * (np.mean(squares, axis=0) if squares else 0)
        return added

    def _unseen_shares(self, values: Values) -> dict[str, Array]:
        """For each needed family of levels, each row's share of those that were never seen."""
        shares = self._builder.shares
        if not (self._unseen.any() and (needed := self._families & {*shares.families})):
            return {}
        unseen, owners = np.nan_to_num(shares.of(values)) * self._unseen, np.array(shares.owners)
        return {family: unseen[:, owners == family].sum(axis=1) for family in sorted(needed)}
