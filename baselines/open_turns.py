"""Take turns without being told how many others there are."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import ZERO_TO_ONE, for_the_passive_user
from aoi_gym.observations.memory import next_backlog

IDLE, DELIVERY, GARBLED = range(3)
HEARD, ROUND, BACKLOG = range(3)
ROUND_KEPT, MOST_BACKLOG = 0.7, 4096.0


@rule(feedback="sense", memory=3)
def open_turns(
    user: User,
    up: float = tuned(Range(1 / 16, 4.0, start=0.35, coarseness=8), (0.0, 100.0)),
    down: float = tuned(Range(1 / 64, 2.0, start=0.3, coarseness=8), (0.001, 100.0)),
    load: float = tuned(Range(1 / 16, 0.95, start=0.2, coarseness=8), (0.0, 0.99)),
    p: float = tuned(for_the_passive_user(Range(1 / 32, 0.95, 0.5, 4), 1.0), ZERO_TO_ONE),
) -> float:
    """Wait for as many deliveries as a round has lately had, and then send as `thinning` does.

    A garbled slot lengthens the round by `up`, and an idle one shortens it by `down`. The backlog
    is Rivest's estimate, which `load` users are taken to join in each slot. With no backlog a
    user sends with probability `p`.
    """
    memory = user.memory
    if user.delivered:
        memory[ROUND] = ROUND_KEPT * memory[ROUND] + (1 - ROUND_KEPT) * memory[HEARD]
        memory[HEARD] = 0
    elif user.heard == DELIVERY:
        memory[HEARD] += 1
    elif user.heard == GARBLED:
        memory[ROUND] += up
    else:
        memory[ROUND] = max(memory[ROUND] - down, 0.0)
    memory[BACKLOG] = next_backlog(memory[BACKLOG], user.heard, load, MOST_BACKLOG)
    return p / max(memory[BACKLOG], 1.0) if memory[HEARD] >= memory[ROUND] else 0.0
