"""Whether a large error is a step, which lasts, or a spike, which does not.

These are the innovation outliers and the additive outliers of Fox, "Outliers in time series", 1972.
The next sample tells which it was. So the guard counts both, apart for each zone in which y may
lie, and expects what has been more common there.
"""

from online_lasso.guard.state import BEYOND, NEAR, USED, Guard
from online_lasso.kernels.jit import square, subkernel

# Where the zones end, in standard deviations of y from its mean.
_EDGES = (2.5, 5.0, 100.0)
# The counts fade by this with each new outlier, and so cover about fifty.
_FADING = 0.98
# An error that has stayed alike for so many samples is no spike. If errors are slow, one fewer.
_SURE = 3
# With so many spikes to a step, an outlier that looks like a step is more likely a spike.
_SPIKY = 3.0


@subkernel
def zone_of(guard: Guard, y: complex) -> int:
    totals, zone = guard.totals[0], 0
    for edge in _EDGES:
        zone += square(y - totals["y_mean"]) > edge * edge * totals["y_variance"]
    return zone


@subkernel
def is_spiky(guard: Guard, zone: int) -> bool:
    """Whether nearly all outliers in a zone have been spikes."""
    return bool(guard.outliers[zone, 0] > _SPIKY * (guard.outliers[zone, 1] + 1))


@subkernel
def is_step(
    guard: Guard, slot: int, zone: int, error: complex, change: complex, large: bool, slow: bool
) -> bool:
    """Count the sample before, if it was an outlier. Say whether this one looks like a step.

    `change` is that of y since then, and `large` says whether this is an outlier too. Only where
    errors are `slow` is a step expected before it has lasted.
    """
    sensor, counts = guard.sensors[slot], guard.outliers
    pending, believed, before = sensor["jump"] != 0, not sensor["run"], sensor["zone"]
    jump = sensor["jump"] if believed else sensor["error"] - sensor["last"]
    # A model that has believed it may have moved, so only y can tell.
    onward = change if believed else error - sensor["error"]
    first = large and believed and not pending and sensor["left_out"] == USED
    sensor["jump"] = error - sensor["last"] if first else 0
    sensor["zone"], sensor["error"] = zone, error
    if jump == 0:
        # A tie goes the way of all zones together, but a distant y must earn its trust.
        lead = 0.0
        for other in range(len(counts)):
            lead += counts[other, 1] - counts[other, 0]
        margin = -0.5 if zone <= NEAR and lead > -1.5 else 0.5
        return bool(slow and zone < BEYOND and counts[zone, 1] > counts[zone, 0] + margin)
    onward = onward * (jump * (1 / abs(jump))).conjugate() * (1 / abs(jump))
    lasts = onward.real > -0.5
    for kind in range(2 * pending):
        counts[before, kind] = _FADING * counts[before, kind] + (kind == lasts)
    if zone == BEYOND or not (square(onward) < 4 and (lasts or believed)):
        return False
    # Two spikes can be alike by chance.
    expected = (zone <= NEAR and not is_spiky(guard, zone)) or counts[before, 1] > counts[before, 0]
    return bool((slow and expected) or sensor["run"] >= _SURE - slow)
