"""What PPO learned at `sense` where packets arrive at random, written down."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import LONGEST_WAIT, range_around_gap

DELIVERY, GARBLED = 1, 2
HEARD, GARBLED_SHARE = range(2)


@rule(feedback="sense", memory=2)
def soft_turns(
    user: User,
    threshold: float = tuned(range_around_gap, (0.01, LONGEST_WAIT)),
    turn: float = tuned(Range(0.05, 1.5, start=0.7, coarseness=4), (0.0, 10.0)),
) -> float:
    """Grow eager as the gain passes `threshold`, and more so, by `turn`, in one's own turn.

    A user's turn comes as in `take-turns`, but it may let it pass, or send before it. It holds back
    while the channel is garbled, and when its packet is old.
    """
    memory = user.memory
    memory[HEARD] = 0 if user.delivered else memory[HEARD] + (user.heard == DELIVERY)
    memory[GARBLED_SHARE] = 0.8 * memory[GARBLED_SHARE] + 0.2 * (user.heard == GARBLED)
    if user.gain == 0:
        return 0.0
    urgency = min(user.gain / threshold, 2.0) - 1
    if memory[HEARD] >= user.cluster_size - 1:
        urgency += turn
    urgency -= 1.9 * memory[GARBLED_SHARE]
    urgency -= 0.55 * user.packet_age / (user.packet_age + 1)
    return min(max(2 * urgency, 0.0), 1.0)
