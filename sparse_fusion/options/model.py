"""The options that choose and tune the estimator."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from online_lasso import Settings

log = logging.getLogger(__name__)
_option = partial(typer.Option, rich_help_panel="Model")


def _forgetting(text: str | float) -> float | str:
    try:
        return "auto" if str(text).strip().lower() == "auto" else float(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is neither a number nor auto") from None


@dataclass(frozen=True)
class ModelOptions:
    mode: Annotated[
        Literal["auto", "paper"],
        _option(help="auto tunes itself; paper is the published lasso, whose penalty you set."),
    ] = "auto"
    forgetting: Annotated[
        Any,  # typer takes no union
        _option(
            metavar="B|auto",
            parser=_forgetting,
            help="Each update multiplies the weight of the past by B, in (0, 1]. "
            "auto follows coefficients that change, with no B to choose.",
        ),
    ] = 1.0
    nonnegative: Annotated[bool, _option("--nonnegative", help="No coefficient is below 0.")] = (
        False
    )
    no_intercept: Annotated[
        bool, _option("--no-intercept", help="Fit no constant term. Paper mode never does.")
    ] = False
    no_guard: Annotated[
        bool,
        _option(
            "--no-guard", help="Count every sample alike, even a wild one. Paper mode always does."
        ),
    ] = False
    signal: Annotated[
        bool,
        _option("--signal", help="g is a delay line of sound. Sound files say so by themselves."),
    ] = False
    mu_scale: Annotated[
        float | None,
        _option(metavar="A", help="Paper mode: the penalty is A / t^P.", show_default="√K"),
    ] = None
    mu_decay: Annotated[
        float | None, _option(metavar="P", help="Paper mode: P in the penalty.", show_default="1")
    ] = None
    weighted: Annotated[
        bool, _option("--weighted", help="Paper mode: penalise large coefficients less.")
    ] = False
    exact_step: Annotated[
        bool, _option("--exact-step", help="Paper mode: take the best step size, not its estimate.")
    ] = False

    def settings(self) -> "Settings":
        from online_lasso import Settings

        for name in ("mu_scale", "mu_decay", "weighted", "exact_step"):
            given = getattr(self, name)
            if self.mode != "paper" and given is not None and given is not False:
                flag = name.replace("_", "-")
                raise ValueError(f"--{flag} needs --mode paper: auto mode tunes itself")
        settings = Settings(
            mode=self.mode,
            forgetting=self.forgetting,
            nonnegative=self.nonnegative,
            intercept=not self.no_intercept,
            guard=not self.no_guard,
            signal=self.signal,
            mu_scale=self.mu_scale,
            mu_decay=1.0 if self.mu_decay is None else self.mu_decay,
            weighted=self.weighted,
            exact_step=self.exact_step,
        )
        if advice := settings.advice():
            log.warning("%s", advice)
        return settings
