"""Lets a command take a dataclass of options, and gives every option its variable."""

import copy
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Annotated, Any, Literal, get_args, get_origin

from typer.models import OptionInfo

Command = Callable[..., None]


def without(*names: str) -> Callable[[Command], Command]:
    """Leave out these options of a command's dataclasses. They keep their defaults."""

    def mark(command: Command) -> Command:
        vars(command)["without"] = names
        return command

    return mark


def flatten(command: Command) -> Command:
    """Show typer the fields of each dataclass parameter, and hand the command the dataclass."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(parameter.annotation).parameters.values()
        else:
            flat.append(parameter)

    @wraps(command)
    def call(**values: Any) -> None:
        built = {
            name: group(
                **{own: values.pop(own) for own in group.__dataclass_fields__ & values.keys()}
            )
            for name, group in groups.items()
        }
        command(**values, **built)

    flat = [_with_variable(own) for own in flat if own.name not in vars(command).get("without", ())]
    vars(call)["__signature__"] = inspect.Signature(flat)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return call


def _with_variable(parameter: inspect.Parameter) -> inspect.Parameter:
    kind, info = get_args(parameter.annotation)
    if isinstance(info, OptionInfo):
        info = copy.copy(info)
        # In an annotation, typer keeps an option's own spelling under `default`.
        flag = info.default if isinstance(info.default, str) else parameter.name
        name = flag.split("/")[0].lstrip("-").replace("-", "_")
        info.envvar, info.show_envvar = f"SPARSE_FUSION_{name.upper()}", False
        info.metavar = info.metavar or "|".join(_choices(kind)) or None
    return parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY, annotation=Annotated[kind, info])


def _choices(kind: Any) -> list[str]:
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    return [choice for part in get_args(kind) for choice in _choices(part)]
