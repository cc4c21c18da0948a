"""ALOHA-QT, the policy tree of Zhang, de Alfaro and Garcia-Luna-Aceves, with their constants."""

import functools
import math
from typing import Any

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import ZERO_TO_ONE
from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.model.randomness import bits, draw, uniform

IDLE = 0
#: The schedule "slot k of every n" has the weight `memory[ROOT + n - 1 + k]`.
CLOCK, ROOT = range(2)
FIRST_WEIGHT, FIRST_NOISE, DEEPER_BY, SELECTED = 0.25, 0.1, 1.2, 0.95
REWARD, PENALTY = 0.2, 0.5
#: The purposes of a user's draws in a slot, which all come from its one `draw`.
STEPS, SHARES, LETTING_GO = range(3)


@helper
def place_of(memory: Any, depth: int) -> int:
    """Of the schedule at this depth that holds the slot on the user's own clock."""
    period: int = 1 << depth
    return ROOT + period - 1 + int(memory[CLOCK]) % period


@helper
def learn(memory: Any, depth: int, step: float, lets_go: bool, key: Any) -> None:
    """What the slot's schedules lose is shared out among all at random, while the tree is light."""
    lost = 0.0
    for level in range(depth + 1):
        place = place_of(memory, level)
        weight = min(memory[place] * math.exp(step * draw(key, STEPS, level)), 1.0) * (not lets_go)
        lost += memory[place] - weight
        memory[place] = weight
    if lost > 0:
        share_out(memory[ROOT:], lost, bits(key, SHARES))


@functools.partial(long_loop, fastmath=True)  # vectorised, the rule is several times as fast
def share_out(weights: Any, lost: float, key: Any) -> None:
    total_weight = total_share = 0.0
    for place in range(len(weights)):
        total_weight += weights[place]
        total_share += uniform(key, place)
    if total_weight < FIRST_WEIGHT * len(weights):
        for place in range(len(weights)):
            weights[place] = min(weights[place] + lost / total_share * uniform(key, place), 1.0)


@helper
def is_heaviest(weights: Any, weight: float) -> bool:
    for other in weights:  # noqa: SIM110 (Numba compiles no generator here)
        if other > weight:
            return False
    return True


@rule(feedback="sense", memory=lambda scenario, depth: ROOT + 2 ** (depth + 1) - 1)
def aloha_qt(
    user: User,
    depth: int = tuned(Range(3, 7, start=5), (1, 10)),
    relinquish: float = tuned(Range(1 / 512, 1 / 8, start=0.02, coarseness=16), ZERO_TO_ONE),
) -> float:
    """Weigh every schedule "slot k of every n", for n = 1, 2, 4, … 2^`depth`, and follow the best.

    A slot that was idle or the user's own raises the weights of its schedules, and any other lowers
    them. After an attempt they are given up with probability `relinquish`. The authors take 8 and
    0.02.
    """
    memory, key = user.memory, int(user.draw * 2**53)
    if user.fresh:
        for level in range(depth + 1):
            for place in range(ROOT + 2**level - 1, ROOT + 2 ** (level + 1) - 1):
                noise = 1 - FIRST_NOISE * uniform(key, place)
                memory[place] = FIRST_WEIGHT * noise / DEEPER_BY**level
    else:
        step = REWARD if user.delivered or user.heard == IDLE else -PENALTY
        lets_go = user.since_attempt == 1 and draw(key, LETTING_GO, 0) < relinquish
        learn(memory, depth, step, lets_go, key)
        memory[CLOCK] += 1
    weight = 0.0
    for level in range(depth + 1):
        weight = max(weight, memory[place_of(memory, level)])
    return weight > SELECTED or is_heaviest(memory[ROOT:], weight)
