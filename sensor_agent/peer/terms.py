"""What peers must have in common, and how they say where they differ."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple, TypeVar

from fusion_sources import Source
from online_lasso import Settings
from protocol.errors import ProtocolError
from protocol.peer_messages import Agreement, Columns, Introduction

C = TypeVar("C", bound=Columns)


class Conflict(NamedTuple):
    cause: str
    culprit: str | None = None  # None if either peer may be the one that is wrong


def columns_of(source: Source, sensor: str) -> Columns:
    names = list(source.names) if source.names else None
    return Columns(id=sensor, features=source.features, names=names, complex=source.complex)


def column_order(leader: Columns, own: Columns) -> list[int] | None:
    """The order that turns a row of `own` into one of `leader`, if it is not one already."""
    try:
        return leader.shape().match(own.features, own.names, own.complex)
    except ProtocolError as error:
        raise ProtocolError(
            error.code,
            f"{own.id!r} does not fit {leader.id!r}: {error}; give both the same columns",
        ) from None


def leading(offers: Sequence[C]) -> C:
    """Check that all fit each other. As at a center, the first id with names sets the order."""
    leader = min(offers, key=lambda offer: (not offer.names, offer.id))
    for offer in offers:
        column_order(leader, offer)
    return leader


def agreed(offers: Sequence[Agreement]) -> Agreement:
    arithmetic = min(offer.arithmetic for offer in offers)
    return leading(offers).model_copy(update={"arithmetic": arithmetic})


def announced(model: Settings) -> dict[str, Any]:
    """A newer option that is off goes unsaid, as it does from a release that lacks it."""
    newer = "guard", "signal"
    return {name: value for name, value in asdict(model).items() if value or name not in newer}


def differing_options(one: Mapping[str, Any], other: Mapping[str, Any]) -> list[str]:
    names = [name for name in sorted({*one, *other}) if one.get(name) != other.get(name)]
    # The defaults of other options follow the mode.
    return ["mode"] if "mode" in names else names


def find_conflict(*pair: Introduction) -> Conflict | None:
    """Both ends of a link come to the same verdict."""
    one, other = sorted(pair, key=lambda peer: peer.id)
    both = f"peers {one.id!r} and {other.id!r}"
    if one.network != other.network:
        return Conflict(f"the networks of {both} differ: give all the same links, ids and lost")
    ones, others = ({"guard": False} | peer.model for peer in (one, other))
    if names := differing_options(ones, others):
        values = (f"{name} {ones.get(name)} and {others.get(name)}" for name in names)
        return Conflict(f"the options of {both} differ ({'; '.join(values)}): give all the same")
    try:
        leading([one, other])
    except ProtocolError as error:
        return Conflict(str(error))
    remedy = "To start a new run, remove the state of every peer"
    if one.run and other.run and one.run != other.run:
        return Conflict(f"the states of {both} are of different runs: check --state. {remedy}")
    for behind, ahead in ((one, other), (other, one)):
        if behind.round < ahead.oldest:
            what = "with an outdated state" if behind.run else "without its state"
            return Conflict(
                f"peer {behind.id!r} came {what} to a run that {ahead.id!r} has begun: "
                f"restart it with the --state that it had. {remedy}",
                behind.id,
            )
    return None
