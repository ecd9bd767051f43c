"""What is found, in words. A function that returns a pair gives an event's kind and its text."""

from online_lasso.guard.labels import SensorReport
from online_lasso.guard.state import CAUSES, DISAGREES, STUCK

_WHY_LEFT_OUT = {
    CAUSES[STUCK]: "its value is stuck",
    CAUSES[DISAGREES]: "it disagrees with the other sensors",
}


def why_left_out(cause: str) -> str:
    return _WHY_LEFT_OUT.get(cause, cause)


def how_noisy(outweighed: float) -> str:
    return f"it is noisy, so a sample counts 1/{outweighed:,.0f} as much as another's"


def how_it_reads(sign: int, bias: float | None) -> str:
    amount = "" if bias is None else f"{100 * abs(bias):.0f} % "
    return f"it reads {amount}{'high' if sign > 0 else 'low'}"


def causes(report: SensorReport) -> str:
    return ", ".join(f"{count} {cause}" for cause, count in report.set_aside.items() if count)


def left_out(sensor: str, cause: str | None, spell: int) -> tuple[str, str]:
    if cause is None:
        return "taken_back", f"sensor {sensor!r} is taken back, after {spell} of its samples"
    return "left_out", f"sensor {sensor!r} is flagged and left out: {why_left_out(cause)}"


def noise(sensor: str, outweighed: float) -> tuple[str, str]:
    if not outweighed:
        return "quiet", f"sensor {sensor!r} is no longer flagged: its noise is like the others'"
    return "noisy", f"sensor {sensor!r} is flagged: it is noisy, so its samples count for less"


def reading(sensor: str, sign: int, tolerance: float, sample: int) -> tuple[str, str]:
    if not sign:
        return "reads_normal", f"sensor {sensor!r} is no longer flagged as reading low or high"
    side = "high" if sign > 0 else "low"
    amount = f"over {100 * tolerance:g} % {side}"
    return (
        f"reads_{side}",
        f"sensor {sensor!r} is flagged at its sample {sample}: it reads {amount}",
    )


def share(
    set_aside: float, too_many: bool, unexplained: bool, size: int, last: int
) -> tuple[str, str]:
    text = f"{100 * set_aside:.1f} % of the {size} samples up to sample {last} were set aside"
    if not too_many:
        return "few_set_aside", f"only {text}"
    advice = ": if they are sound, the model misses something, and --no-guard keeps them"
    return "many_set_aside", text + advice * unexplained


def jump(sample: int, jumps: int) -> tuple[str, str]:
    return "jump", f"x has jumped, near sample {sample} (jumps so far: {jumps})"


def moving(moves: bool, advised: bool) -> tuple[str, str]:
    if not moves:
        return "followed", "the estimate no longer lags behind x"
    advice = " again" if advised else ": --forgetting auto follows it"
    return "moves", f"x moves, and the estimate lags behind it{advice}"


def moving_on_map(moves: bool) -> tuple[str, str]:
    if not moves:
        return "followed", "the map agrees with the latest readings again"
    text = "a transmitter has moved, started or stopped, and the map lags behind"
    return "moves", f"{text}: --forgetting auto follows it"
