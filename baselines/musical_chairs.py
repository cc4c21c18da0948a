"""Keep a slot and a channel, after the musical chairs of Rosenski, Shamir and Szlak."""

from typing import Any

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import PERIOD
from aoi_gym.compiler.jit import helper

DUE, TRIES_LEFT, SEARCHES, CHOICE, TABLE = range(5)


@helper
def _appeal(user: User, choice: int, greed: float) -> Any:
    """The share of its attempts with this choice that delivered, from an even prior, to a power."""
    wins, tries = user.memory[TABLE + 2 * choice], user.memory[TABLE + 2 * choice + 1]
    return ((wins + 1) / (tries + 2)) ** greed


@helper
def _preferred(user: User, greed: float, luck: float) -> int:
    total = 0.0
    for choice in range(user.choices):
        total += _appeal(user, choice, greed)
    left = luck * total
    for choice in range(user.choices - 1):
        left -= _appeal(user, choice, greed)
        if left < 0:
            return choice
    return user.choices - 1


@rule(feedback="ack", memory=lambda scenario: TABLE + 2 * scenario.choices)
def musical_chairs(
    user: User,
    period: int = PERIOD,
    patience: int = tuned(Range(1, 12, start=4), (1, 100)),
    search: float = tuned(
        Range(1 / 32, 1.0, 0.25, 16), (0.001, 1.0), unless_given=("period", 0.25)
    ),
    greed: float = tuned(Range(0.5, 16.0, 3.0, 16), (0.0, 100.0), unless_given=("period", 3.0)),
) -> float:
    """`sticky-slot`, where a seat is a slot and a choice.

    A user that moves takes a choice in proportion to the share of its attempts with it that have
    delivered, to the power `greed`. So it learns as it goes, with no phase of exploration.
    """
    memory = user.memory
    if user.since_attempt == 1 and not user.fresh:
        memory[TABLE + 2 * user.last_choice] += user.delivered
        memory[TABLE + 2 * user.last_choice + 1] += 1
    if user.delivered:
        memory[DUE], memory[TRIES_LEFT], memory[SEARCHES] = period, patience, 0
    elif user.fresh or user.since_attempt == 1:
        memory[TRIES_LEFT] -= 1
        if memory[TRIES_LEFT] <= 0:
            window = max(min(search * 1.1 ** memory[SEARCHES], 1.0) * period, 2.0)
            memory[DUE] = user.since_attempt + int(user.draw * window)
            memory[CHOICE] = _preferred(user, greed, user.draw * 2**20 % 1)  # its later digits
            memory[SEARCHES] = min(memory[SEARCHES] + 1, 100)
    user.choice = int(memory[CHOICE])
    return user.since_attempt >= memory[DUE]
