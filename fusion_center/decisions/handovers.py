"""Keeping what agents leave for those who go on after them. The center does not look into it."""

from fusion_center.config import CenterConfig
from fusion_center.decisions.admission import check_rights
from fusion_center.durability.ledger import HandedOver
from fusion_center.durability.run import Runs
from protocol.errors import ProtocolError
from protocol.limits import MIB, MOST_HANDED_OVER
from protocol.messages import AskHandovers, HandOver, Handovers
from protocol.models import matches

_MOST_KEPT = 512 * MIB  # by all runs together
# One answer has about so many bytes at most, and each handover counts as so many at least.
_MOST_TOLD, _LEAST = 64 * MIB, 1024


def events_of(
    message: HandOver, config: CenterConfig, runs: Runs, key: str | None
) -> dict[str, HandedOver]:
    """By model. One that has had no sample keeps nothing."""
    for model in message.models:
        check_rights(config, key, message.id, model)
    sizes = [*map(len, message.data)]
    kept = sum(run.ledger.handed_over for run in runs.values())
    if max(sizes, default=0) > MOST_HANDED_OVER or kept + sum(sizes) > _MOST_KEPT:
        raise ProtocolError("limit", "the center has no room for this handover")
    return {
        model: HandedOver(message.name, data)
        for model, data in zip(message.models, message.data, strict=True)
        if model in runs and runs[model].ledger.shape and not runs[model].failure
    }


def answer(question: AskHandovers, config: CenterConfig, runs: Runs, key: str | None) -> Handovers:
    """Those of the models that the key may see, each model's whole or not at all."""
    rights = config.access and config.access.rights.get(key or "")
    found, room = Handovers(), _MOST_TOLD
    for name, run in runs.items():
        allowed = config.access is None or (rights and rights.covers(name))
        if 0 < run.ledger.handed_over <= room and allowed and matches(question.model, name):
            room -= max(run.ledger.handed_over, _LEAST * len(run.ledger.handovers))
            found.models.extend([name] * len(run.ledger.handovers))
            found.names.extend(run.ledger.handovers)
            found.data.extend(run.ledger.handovers.values())
    return found
