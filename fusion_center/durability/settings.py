"""The model options that a state runs under, and which of them a restart may change."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from fusion_center.config import CenterConfig
from fusion_store.errors import StateError
from fusion_store.store import Known, Store
from online_lasso import Settings
from power_map import Site

# The others decide what the model's sums mean.
_CHANGEABLE = "forgetting", "guard"

# The last `t` before a change, and the changeable options from then on.
Change = Mapping[str, Any]


def settings_in_force(store: Store | Known, changes: Sequence[Change]) -> Settings:
    # A state from before the guard has no word on it.
    options = {"guard": False} | store.identity["model"]
    if changes:
        options |= {name: changes[-1][name] for name in _CHANGEABLE}
    return Settings(**options)


def new_change(t: int, settings: Settings) -> Change:
    return {"t": t} | {name: getattr(settings, name) for name in _CHANGEABLE}


def describe_change(before: Settings, after: Settings) -> str:
    said = []
    if before.forgetting != after.forgetting:
        said.append(f"forgetting is {after.forgetting}, and was {before.forgetting}")
    if before.guard != after.guard:
        said.append(
            "the guard is on, and was off" if after.guard else "the guard is off, and was on"
        )
    return "; ".join(said)


def check_suits(store: Store | Known, config: CenterConfig) -> None:
    if store.identity.get("role") != "center":
        raise StateError(f"the state in {store.place} is a peer's: choose another --state")
    _check_same_site(store, config.site)
    _check_may_change(store, settings_in_force(store, ()), config.model)


def _check_may_change(store: Store | Known, before: Settings, after: Settings) -> None:
    stored, given = asdict(before), asdict(after)
    # The defaults of other options follow the mode.
    names = ["mode"] if before.mode != after.mode else [n for n in stored if n not in _CHANGEABLE]
    if others := [f"{name} {stored[name]}" for name in names if stored[name] != given[name]]:
        raise other_options(store, others)


def _check_same_site(store: Store | Known, site: Site | None) -> None:
    if (stored := store.identity.get("site")) != (site.digest if site else None):
        made = "without --site" if stored is None else f"with {'another' if site else 'a'} --site"
        raise StateError(
            f"the state in {store.place} was made {made}: "
            "start it as before, or choose another --state"
        )


def other_options(store: Store | Known, options: list[str]) -> StateError:
    return StateError(
        f"the state in {store.place} was made with other model options ({', '.join(options)}), "
        "and only forgetting and the guard can change: pass those, or choose another --state"
    )
