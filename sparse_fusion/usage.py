"""What `--help` prints. typer's own page names Python types, and has no place for examples."""

import inspect
from functools import partial
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

EXAMPLES = {
    "sparse-fusion": ["example", "fit roof.csv --target power", "demo", "center --help"],
    "agent": [
        "agent roof.csv --target power --center tcp://127.0.0.1:5555",
        "agent --simulate --rate 20",
    ],
    "backup": ["backup /backups/monday", "backup postgresql://db/fusion --state fusion-state"],
    "center": ["center --forgetting auto", "center --sensors 3 --wait inf --state off"],
    "compile": ["compile"],
    "demo": ["demo", "demo --scenario tracking --keep-running"],
    "events": ["events", "events --follow --json"],
    "example": ["example", "example data"],
    "fit": [
        "fit roof.csv --target power --output roof.json",
        "fit roof.csv --target power --terms 'poly(sun, wind, degree=2)'",
        "fit meters.csv --target kwh --group building --output models.parquet",
    ],
    "history": ["history --at 2026-03-10T12:00Z --json", "history --since 6h"],
    "keygen": ["keygen center", "keygen roof --send roof", "keygen desk --subscribe"],
    "peer": ["peer a.csv --target y --id a --network network.toml"],
    "predict": [
        "predict forecast.csv --model roof.json",
        "predict forecast.csv --center tcp://127.0.0.1:5555 --json",
    ],
    "remove": ["remove b7"],
    "reproduce": ["reproduce --quick --output figures"],
    "site": ["site survey.csv --output site.json"],
    "status": ["status", "status --http 127.0.0.1:8080 --json"],
    "watch": ["watch", "watch --json --count 1"],
}
_VARIABLES = (
    "An option can also be set in the environment: --max-sensors is SPARSE_FUSION_MAX_SENSORS."
)


class Command(TyperCommand):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for parameter in self.params:
            if parameter.name == "target":
                # typer would split the variable at blanks, which a column's name may hold.
                vars(parameter)["value_from_envvar"] = partial(_lines_of_variable, parameter)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        arguments = [_value(each) for each in self.params if isinstance(each, TyperArgument)]
        _introduce(self, ctx, formatter, " ".join([*arguments, "[OPTIONS]"]))
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if getattr(parameter, "hidden", False):
                continue
            title, row = _describe(parameter)
            sections.setdefault(title, []).append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _introduce(self, ctx, formatter, "COMMAND [OPTIONS]")
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, (each.help or "").split("\n\n")[0]) for name, each in self.commands.items()]
            )
        formatter.write_paragraph()
        formatter.write_text(_VARIABLES)


def _lines_of_variable(parameter: Any, ctx: Any) -> list[str] | None:
    return (parameter.resolve_envvar_value(ctx) or "").splitlines() or None


def _introduce(command: Any, ctx: Any, formatter: Any, usage: str) -> None:
    formatter.write_usage(ctx.command_path, usage)
    formatter.write_paragraph()
    formatter.write_text(inspect.cleandoc(command.help))
    with formatter.section("Examples"):
        for example in EXAMPLES[command.name]:
            # Never wrapped, so that it can be copied.
            formatter.write(f"  sparse-fusion {example}\n")


def _describe(parameter: Any) -> tuple[str, tuple[str, str]]:
    """A parameter's section, and its row there."""
    text, default = parameter.help or "", parameter.default
    if isinstance(parameter, TyperArgument):
        return "Arguments", (_value(parameter), text)
    name = " / ".join([*parameter.opts, *parameter.secondary_opts])
    if isinstance(parameter.show_default, str):
        default = parameter.show_default
    if parameter.required:
        text += " [required]"
    elif not parameter.is_flag and default not in (None, ""):
        text += f" [default: {default}]"
    if not parameter.is_flag:
        name += f" {_value(parameter)}"
    return getattr(parameter, "rich_help_panel", None) or "Options", (name, text)


def _value(parameter: Any) -> str:
    return str(parameter.metavar or parameter.name.upper())
