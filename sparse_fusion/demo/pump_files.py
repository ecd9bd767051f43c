"""Made-up logs of a fleet of pumps, of which one wears out."""

import numpy as np

_PUMPS, _MINUTES = 8, 200  # in each file
_WORN, _FROM, _WEAR = 6, 260, 0.2
_IDLE, _PER_FLOW, _PER_PRESSURE, _NOISE = 0.5, 0.1, 1.2, 0.1


def pump_files() -> tuple[dict[str, bytes], str]:
    """The files by name, and the truth behind them."""
    rng = np.random.default_rng(0)
    minute, pump = np.indices((2 * _MINUTES, _PUMPS)).reshape(2, -1) + 1
    flow, pressure, temperature, voltage = rng.normal(
        (40, 3, 18, 400), (8, 0.5, 3, 4), (len(pump), 4)
    ).T
    load = _PER_FLOW * flow + _PER_PRESSURE * pressure
    wear = _WEAR * ((pump == _WORN) & (minute >= _FROM))
    power = _IDLE + (1 + wear) * load + rng.normal(0, _NOISE, len(pump))
    lines = [
        "{},pump-{},{:.1f},{:.2f},{:.1f},{:.0f},{:.2f}\n".format(*row)
        for row in zip(minute, pump, flow, pressure, temperature, voltage, power, strict=True)
    ]
    header, half = "minute,pump,flow,pressure,temperature,voltage,power\n", len(lines) // 2
    parts = {"morning.csv": lines[:half], "afternoon.csv": lines[half:]}
    truth = (
        f"power = {_IDLE} + {_PER_FLOW}·flow + {_PER_PRESSURE}·pressure, with noise of {_NOISE}; "
        f"from minute {_FROM}, pump-{_WORN} needs {_WEAR:.0%} more for its load"
    )
    return {name: "".join([header, *own]).encode() for name, own in parts.items()}, truth
