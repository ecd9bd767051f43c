"""The arguments of the `Models` that Spark and one machine both run."""

REAL = {
    "target": "kwh",
    "group": "building",
    "time": "time",
    "columns": ["T", "rh", "sun"],
    "terms": ["lags(kwh, 1, 2)", "smooth(T, 24)", "cycle(1d)"],
}
AWKWARD = {
    "target": ["kwh", "gas.m3"],
    "group": "building",
    "time": "time",
    "sensor": "meter",
    "terms": ["lags(sun, 0, 1)", "levels(mode)", "hour()"],
}
