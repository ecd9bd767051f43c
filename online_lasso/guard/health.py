"""One test of a sensor's health, against the others: a control chart of its squared errors.

The chart's value is the sensor's *strain*. A sensor is left out when its strain is high while most
of the others are calm. It is taken back when it is calm itself, or less strained than they are, or
when its side is the majority.

The chart is an exponentially weighted moving average, z ← z + (min(|error|² / tolerance, 25) − z) /
16: Roberts, "Control chart tests based on geometric moving averages", 1959.
"""

from online_lasso.guard.census import CALM, RESTS, just_now
from online_lasso.guard.state import DISAGREES, NEAR, STUCK, USED, Guard
from online_lasso.guard.traits import RECENT
from online_lasso.kernels.jit import square, subkernel
from online_lasso.limits import SMALL

# Above this strain a sensor disagrees. No sample counts for more than the second, so it takes six.
STRAINED, _MOST = 8.0, 25.0
# A wrong gain is looked for over this many samples. It strains a sensor from a quarter off, which
# explains a sixteenth of y's variance.
_GAIN_MEMORY, _GAIN = 32.0, 1 / 16
# A rest is unusual at this many times the sensor's longest.
_UNUSUAL = 4


@subkernel
def tolerance(guard: Guard, slot: int, misfit: float) -> float:
    """The squared error that is a strain of 1, where any sound sensor may have this `misfit`."""
    return float(max(guard.sensors[slot]["noise"], guard.totals[0]["usual"]) + misfit)


@subkernel
def is_contradicted(guard: Guard) -> bool:
    """For a sensor that is not calm: whether over two thirds of the others are."""
    totals = guard.totals[0]
    return bool(totals["present"] > 1 and 3 * totals["calm"] > 2 * max(totals["voters"] - 1, 0))


@subkernel
def return_home(guard: Guard, slot: int, raw: complex) -> None:
    """A left-out sensor drops the offset that it has been learning, once its old one fits again."""
    sensor, allowed = guard.sensors[slot], tolerance(guard, slot, 0.0)
    former = sensor["home"] - guard.totals[0]["gauge"]
    if square(raw - former) < allowed and square(raw - sensor["offset"]) > STRAINED * allowed:
        sensor["mean"] = sensor["home"]


@subkernel
def follow_strain(
    guard: Guard, slot: int, error: complex, swing: complex, wild: bool, misfit: float, slow: float
) -> None:
    """Take an error, and how far its prediction lay from y's mean. Errors are `slow` times so."""
    sensor, variance = guard.sensors[slot], guard.totals[0]["y_variance"]
    strain = _MOST
    if not wild:
        # A sensor that has had a wrong gain from the start only seems noisy.
        sensor["product"] += (error * swing.conjugate() - sensor["product"]) / _GAIN_MEMORY
        sensor["power"] += (square(swing) - sensor["power"]) / _GAIN_MEMORY
        explained = square(sensor["product"] * (sensor["power"] + SMALL) ** -0.5)
        chance = sensor["noise"] * slow / 24
        gain = explained / (_GAIN * variance / STRAINED + misfit + chance + SMALL)
        strain = max(square(error) / (tolerance(guard, slot, misfit) + SMALL), gain)
    sensor["strain"] += ((strain if strain < _MOST else _MOST) - sensor["strain"]) / RECENT


@subkernel
def revise_standing(guard: Guard, slot: int, error: complex, frozen: bool) -> None:
    """Leave a sensor out or take it back, after this error. A `frozen` sample is a repeated one."""
    totals, sensor = guard.totals[0], guard.sensors[slot]
    calm, inside = sensor["strain"] < CALM, sensor["left_out"] == USED
    if calm:
        sensor["onset"], sensor["home"] = totals["clock"], sensor["mean"]
    unusual = sensor["rest"] > RESTS + _UNUSUAL * sensor["longest"]
    # To count against it, the calm ones must have reported since its trouble began.
    lasting = totals["counted"] - sensor["onset"] > just_now(guard)
    others_move = totals["present"] > 1 and 2 * totals["moving"] >= max(totals["voters"], 1)
    # A rest that fits the model does no harm, unless it counts one sample again and again.
    harms = frozen or square(error) > _MOST / 4 * tolerance(guard, slot, 0.0)
    # A y that has never moved may come of a fixed g, or wake a moment after the others.
    can_move = sensor["step"] > 0 or (sensor["varies"] and lasting)
    if totals["present"] == 0:
        sensor["left_out"] = USED
    elif unusual and (not inside or (others_move and harms and can_move)):
        sensor["left_out"] = STUCK
    elif not inside and totals["dissenters"] > totals["present"] and sensor["zone"] <= NEAR:
        # Left out one by one, they have become the majority. So it is the model that is wrong.
        sensor["left_out"], sensor["onset"] = USED, totals["clock"]
    elif inside and sensor["strain"] > STRAINED and lasting and is_contradicted(guard):
        sensor["left_out"] = DISAGREES
    elif calm or sensor["strain"] < totals["strain"]:
        sensor["left_out"] = USED
