"""Made-up hourly meters of some buildings, each with a heating and office hours of its own."""

import numpy as np

from sparse_fusion.demo.tables import csv_table

# A building's kWh: always, for each degree below 15 °C, in office hours, in full sun; its noise.
_BUILDINGS = {
    "archive": (12, 1.5, 0, 0, 0.5),
    "depot": (20, 0, 15, -10, 1),
    "lab": (90, 2, 25, 0, 12),
    "library": (30, 3, 40, 0, 2),
    "offices": (25, 4, 60, -20, 2),
}
_PAST_DAYS, _HEATED_BELOW = 28, 15


def building_files() -> tuple[dict[str, bytes], str]:
    """The files by name, and the truth behind them."""
    rng, hours = np.random.default_rng(0), np.arange(24 * (_PAST_DAYS + 2))
    day, hour = np.divmod(hours, 24)
    daylight = np.maximum(0, -np.cos(2 * np.pi * hour / 24))
    sun = (daylight * rng.uniform(0.2, 1, _PAST_DAYS + 2)[day]).round(2)
    weather = 8 + 5 * np.sin(2 * np.pi * hours / 230) + rng.normal(0, 0.5, len(hours))
    T = (weather + 6 * sun).round(1)
    # The first day is a Monday.
    busy = (hour >= 8) & (hour < 18) & (day % 7 < 5)
    causes = np.column_stack([np.ones(len(hours)), np.maximum(_HEATED_BELOW - T, 0), busy, sun])
    truth = np.array([*_BUILDINGS.values()])
    kwh = causes @ truth[:, :-1].T + rng.normal(0, truth[:, -1], (len(hours), len(truth)))
    row, building = np.indices(kwh.shape).reshape(2, -1)
    columns = {
        "time": (np.datetime64("2024-03-04T00:00") + hours * np.timedelta64(1, "h"))[row],
        "building": np.array([*_BUILDINGS])[building],
        "T": T[row],
        "sun": sun[row],
    }
    metered, days = columns | {"kwh": kwh.ravel().round(1)}, day[row] - _PAST_DAYS
    files = {
        "month.csv": csv_table(metered, days < 0),
        "today.csv": csv_table(metered, days == 0),
        "tomorrow.csv": csv_table(columns, days == 1),
    }
    base, heating, office, roof, noise = _BUILDINGS["offices"]
    return files, (
        f"the offices use {base} kWh, {heating} more for each degree below {_HEATED_BELOW} °C, "
        f"{office} more in office hours and {-roof} less in full sun, with noise of {noise}"
    )
