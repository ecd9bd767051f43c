"""The options that bound what a center accepts."""

from dataclasses import dataclass
from functools import partial
from typing import Annotated

import typer

from protocol.limits import MIB, Limits

_option = partial(typer.Option, min=1, metavar="N", rich_help_panel="Limits")


@dataclass(frozen=True)
class LimitOptions:
    max_features: Annotated[int, _option(help="The largest K.")] = Limits.max_features
    max_sensors: Annotated[int, _option(help="Sensors of one model.")] = Limits.max_sensors
    max_message_mib: Annotated[int, _option(help="One message.")] = Limits.max_message // MIB
    max_queued_mib: Annotated[
        int, _option(help="Samples that wait for an instance, shared out among the sensors.")
    ] = Limits.max_queued // MIB
    max_models: Annotated[int, _option(help="Named models.")] = Limits.max_models
    max_memory_mib: Annotated[int, _option(help="The named models together.")] = (
        Limits.max_memory // MIB
    )

    def limits(self) -> Limits:
        return Limits(
            max_features=self.max_features,
            max_sensors=self.max_sensors,
            max_message=self.max_message_mib * MIB,
            max_queued=self.max_queued_mib * MIB,
            max_models=self.max_models,
            max_memory=self.max_memory_mib * MIB,
        )
