"""Take turns, by counting the deliveries that the cluster hears."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import WAITS, ZERO_TO_ONE

IDLE, DELIVERY = 0, 1
HAS_TURN, HEARD, IDLE_SLOTS, FAILURES = range(4)


@rule(feedback="sense", memory=4)
def take_turns(
    user: User,
    p: float = tuned(Range(1 / 64, 0.99, start=0.7, coarseness=2), ZERO_TO_ONE),
    quiet: int = tuned(Range(1, 64, start=3, coarseness=8), WAITS),
    patience: int = tuned(Range(1, 64, 3, 16), WAITS, unless_given=("p", 3)),
) -> float:
    """Once N − 1 other deliveries have been heard since one's own, send with probability `p`.

    That halves after each `patience` failures. A newcomer takes the turn that has been left open
    for `quiet` idle slots, and after three times as many anyone sends with probability 1/N.
    """
    memory = user.memory
    if user.delivered:
        memory[HAS_TURN], memory[HEARD], memory[FAILURES] = 1, 0, 0
    elif user.heard == DELIVERY:
        memory[HEARD] += 1
    elif user.since_attempt == 1:
        memory[FAILURES] += 1
    memory[IDLE_SLOTS] = memory[IDLE_SLOTS] + 1 if user.heard == IDLE else 0
    anyones = 1 / user.cluster_size
    own = max(p * 0.5 ** (memory[FAILURES] // patience), min(p, anyones))
    if memory[HAS_TURN] and memory[HEARD] >= user.cluster_size - 1:
        return own
    if not memory[HAS_TURN] and memory[IDLE_SLOTS] >= quiet:  # whoever's turn it was has left
        return own
    return anyones if memory[IDLE_SLOTS] >= 3 * quiet else 0.0
