"""What is usual among the sensors, and how many of them are calm.

Offsets are measured from the *gauge* c, which minimises Σ nᵢ·|mᵢ − c| over the sensors' mean errors
mᵢ, of nᵢ errors each. That is their weighted median, and each census takes one step of Weiszfeld's
iteration (1937) towards it.
"""

import math

from online_lasso.guard.state import DISAGREES, NEAR, USED, Guard
from online_lasso.kernels.jit import square, subkernel

# With this many errors behind its noise, a sensor can speak for or against another.
ESTABLISHED = 4.0
# Below this strain a sensor is calm. A sound one has a strain of about 1.
CALM = 3.0
# A y that has stayed the same for this many samples rests.
RESTS = 8


@subkernel
def just_now(guard: Guard) -> int:
    """A span of the clock in which sensors that take turns have all reported twice."""
    return int(2 * guard.totals[0]["sensors"] + 8)


@subkernel
def take_census(guard: Guard) -> None:
    """Typical values are geometric means over the samples in the estimate.

    So what hits all sensors at once, such as a change of x, changes no weight.
    """
    totals = guard.totals[0]
    present = voters = calm = moving = dissenters = 0
    mass = noises = variances = plain = squares = weighted = scatter = strain = 0.0
    for slot in range(totals["sensors"]):
        sensor = guard.sensors[slot]
        sensor["mass"] *= totals["fade"] if sensor["mass"] > 1e-9 else 0.0
        if sensor["count"] < ESTABLISHED:
            continue
        own, noise = sensor["mass"], sensor["noise"]
        mass, plain, squares = mass + own, plain + own * noise, squares + own * noise * noise
        weighted += own * noise * sensor["weight"]
        noises += own * math.log(noise)
        variances += own * math.log(max(sensor["variance"], noise))
        scatter += own * square(sensor["offset"] * sensor["varies"])
        silent = totals["clock"] - sensor["seen"]
        votes, plausible = silent <= just_now(guard), sensor["zone"] <= NEAR
        dissenters += votes and plausible and sensor["left_out"] == DISAGREES
        if _is_present(guard, slot):
            present += 1
            voters, strain = voters + votes, strain + votes * sensor["strain"]
            calm += votes and plausible and sensor["strain"] < CALM
            moving += votes and sensor["rest"] < RESTS
    totals["weighed"] *= totals["fade"]
    totals["counted"], totals["fade"] = totals["clock"], 1.0
    totals["present"], totals["voters"] = present, voters
    totals["strain"] = strain / max(voters, 1)
    totals["calm"], totals["moving"], totals["dissenters"] = calm, moving, dissenters
    if present > 1:
        _move_gauge(guard)
    ratio = 1.0
    if mass > 0 and weighted > 0:
        totals["reference"], totals["usual"] = math.exp(noises / mass), math.exp(variances / mass)
        totals["scatter"], ratio = scatter / mass, plain / weighted
        unevenness = squares / plain * (mass / plain)
        totals["unevenness"] = unevenness if 1 < unevenness < math.inf else 1.0
    totals["unweighted"] = ratio / totals["prior"]


@subkernel
def _is_present(guard: Guard, slot: int) -> bool:
    """Whether a sensor is in use, and has not fallen silent."""
    sensor = guard.sensors[slot]
    silent = guard.totals[0]["clock"] - sensor["seen"]
    return bool(sensor["left_out"] == USED and silent <= 32 + 4 * sensor["pause"])


@subkernel
def _move_gauge(guard: Guard) -> None:
    """An absent sensor keeps its vote, or the others' offsets would shift when it leaves.

    Its mean is out of date, so all absent ones together have at most half the others' votes.
    """
    totals = guard.totals[0]
    votes = nearness = absent_votes = absent_nearness = 0.0
    pull = absent_pull = 0 * totals["gauge"]
    for slot in range(totals["sensors"]):
        sensor, present = guard.sensors[slot], _is_present(guard, slot)
        if sensor["count"] < ESTABLISHED:
            continue
        distance, own = (
            (sensor["mean"] if present else sensor["home"]) - totals["gauge"],
            sensor["averaged"],
        )
        # The distance is smoothed within a mean's standard error.
        near = own / math.sqrt(square(distance) + sensor["noise"] / (own + 1))
        if present:
            votes, nearness, pull = votes + own, nearness + near, pull + near * distance
        else:
            absent_votes, absent_nearness = absent_votes + own, absent_nearness + near
            absent_pull += near * distance
    share = min(0.5 * votes / (absent_votes + 1), 1.0)
    nearness += share * absent_nearness
    if 0 < nearness < math.inf:
        totals["gauge"] += (pull + share * absent_pull) * (1 / nearness)


@subkernel
def forget_sensors(guard: Guard, factor: float) -> None:
    totals = guard.totals[0]
    totals["fade"] = totals["fade"] * factor if totals["fade"] > 1e-30 else 0.0
