"""The `sparse-fusion` command."""

import pkgutil
import sys
from importlib import import_module

import typer

from sparse_fusion import commands, lacking, usage
from sparse_fusion.options.groups import flatten
from sparse_fusion.process import MISTAKES, prepare, report

app = typer.Typer(
    name="sparse-fusion",
    cls=usage.Group,
    help="Estimate a sparse x from live sensors that measure y = g·x + noise.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
for name in (module.name for module in pkgutil.iter_modules(commands.__path__)):
    app.command(cls=usage.Command)(
        flatten(getattr(import_module(f"{commands.__name__}.{name}"), name))
    )


def main() -> None:
    prepare()
    try:
        with lacking.explained():
            sys.exit(
                app(
                    None if sys.argv[1:] else ["--help"],
                    prog_name="sparse-fusion",
                    standalone_mode=False,
                )
            )
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except MISTAKES as error:
        _fail(str(error), 1)
    except Exception as error:
        # typer does not export the class of its usage errors.
        if not hasattr(error, "format_message"):
            raise
        if message := error.format_message():
            _fail(f"{message} (see --help)", 2)


def _fail(message: str, code: int) -> None:
    report(message)
    sys.exit(code)
