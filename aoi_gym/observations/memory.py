"""What a user can work out from its own past: the quantities of `features` that need a memory."""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.compiler.pointers import as_record
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.model.step import DELIVERY, GARBLED, IDLE
from aoi_gym.observations.features import (
    CLIP_UNITS,
    FIRST_FARE,
    LAG_STEPS,
    LARGEST,
    MOST_MARKED_CHOICES,
    QUANTITY_FIELDS,
    measure,
)
from aoi_gym.observations.own_period import FIRST_PERIOD, PERIOD_FLOATS, SLOTS, fit_period
from aoi_gym.observations.queue import (
    AHEAD,
    IS_DONE,
    IS_TOSSING,
    QUEUE_FLOATS,
    SPLIT_TURNS,
    follow_queue,
    hears_legacy_devices,
    may_rest,
)
from aoi_gym.support.arrays import Floats

#: All 0 when a user is fresh.
MEMORY = np.dtype(
    [
        ("slots_seen", np.float64),  # the last slot that it has taken in, counted from 1
        ("lag", np.float64),  # how far its last attempt was behind a steady period, in LAG_STEPS
        ("won", np.float64),  # whether its last attempt was a delivery
        ("backlog", np.float64),  # how many of its cluster it takes to be waiting to send
        ("sent_packet_age", np.float64),  # the age that the packet it last sent had then
        ("last_since_attempt", np.float64),  # these two as of the slot before
        ("last_packet_age", np.float64),
        ("last_gap", np.float64),  # between its last two attempts
        ("outcomes", np.float64, 3),  # of its last attempts, newest first: 1 delivered, -1 failed
        ("failures", np.float64),  # since its last delivery
        ("has_delivered", np.float64),
        ("deliveries_heard", np.float64),  # since its own
        ("garbled_share", np.float64),  # of the last few slots
        ("idle_slots", np.float64),  # in a row
        ("fares", np.float64, MOST_MARKED_CHOICES),  # each choice's recent outcomes, from -1 to 1
        # These are kept for `observation="open"` alone.
        ("failure_share", np.float64),  # of its last few attempts
        ("last_age", np.float64),
        ("mean_peak", np.float64),  # of its age, over its last few deliveries
        ("idle_share", np.float64),
        ("long_idle_share", np.float64),
        ("long_garbled_share", np.float64),
        ("last_round", np.float64),  # the deliveries heard between its last two
        ("mean_round", np.float64),
        ("own_period", np.float64, PERIOD_FLOATS),
        ("queue", np.float64, QUEUE_FLOATS),
    ]
)
MOST_LAG = 96
# Forgetting a little of the lag at each attempt lets the users' phases drift apart.
_LAG_KEPT = 0.9
_GARBLED_SHARE_KEPT = 0.8
#: What a running mean keeps at each step: of a few events, and of some dozens of slots.
_SHORT_MEMORY, _LONG_MEMORY = 0.8, 0.97
#: What ALOHA can carry, and a bound on the backlog for a user that does not know N.
SATURATED_LOAD, _MOST_OPEN_BACKLOG = 1 / math.e, 256.0
#: The settings of `eca` and of `open-queue`, near their best in the open track's `shifting`.
_PATIENCE, _TRIES, _CALM = 2, 14, 1400
_RETRIES, _QUEUE_PATIENCE = 1, 8
BACKLOG_STEPS, MOST_BACKLOG_PER_USER = 4, 2.5


def usual_load(scenario: Scenario) -> float:
    """How many users are taken to join the backlog in each slot."""
    return min(float(scenario.users.arrival.sum()), SATURATED_LOAD)


def shortest_own_period(scenario: Scenario) -> int:
    """Under a short period a few users can hold every slot, and starve the passive user."""
    return FIRST_PERIOD if scenario.w < 1 else 2


@helper
def next_backlog(backlog: float, heard: int, load: float, most: float) -> float:
    """Rivest's estimate, from what a cluster hears."""
    change = 1 / (math.e - 2) if heard == GARBLED else -1.0
    return min(max(backlog + load + change, load), most)


@helper
def next_lag(lag: float, gap: float, period: float) -> float:
    behind = _LAG_KEPT * (lag + LAG_STEPS * (gap / period - 1))
    return float(min(max(math.floor(behind + 0.5), -MOST_LAG), MOST_LAG))


@helper
def look(known: Knowledge, params: Any, own: Floats, recipe: Any) -> None:
    """Work out a user's quantities, into the recipe. It must be called in every slot."""
    measure(known, recipe.quantities[:])
    if not recipe.period:
        return
    memory = as_record(own, MEMORY)
    if known.fresh:
        for place in range(len(own)):
            own[place] = 0
    if memory.slots_seen != params.slot + 1:
        memory.slots_seen = params.slot + 1
        most_backlog = MOST_BACKLOG_PER_USER * params.cluster_size
        if recipe.is_open:
            most_backlog = _MOST_OPEN_BACKLOG
            _remember_running_means(known, memory)
        if recipe.has_hints:
            _follow_rules(known, memory, recipe.shortest_period)
        if recipe.marked_choices and known.since_attempt == 1 and not known.fresh:
            fare = memory.fares[known.last_choice]
            memory.fares[known.last_choice] = _moved(fare, 2 * known.delivered - 1, _SHORT_MEMORY)
        _remember_attempts(known, memory, recipe.period)
        if recipe.load:
            _remember_sounds(known, memory, recipe.load, most_backlog)
    named = as_record(recipe.quantities[:], QUANTITY_FIELDS)
    _recall_attempts(known, memory, recipe.period, named)
    if recipe.load:
        _recall_sounds(params, memory, named)
    if recipe.is_open:
        _recall_running_means(known, memory, named)
    if recipe.has_hints:
        _recall_rules(known, memory, named)
    for choice in range(recipe.marked_choices):
        recipe.quantities[FIRST_FARE + choice] = memory.fares[choice]
        named.choice_due = (known.last_choice + 1) * (known.since_attempt == recipe.period)


@helper
def _remember_attempts(known: Knowledge, memory: Any, period: float) -> None:
    if known.fresh:
        memory.won = known.age == known.since_attempt
    elif known.since_attempt == 1:
        memory.last_gap = memory.last_since_attempt
        memory.lag = next_lag(memory.lag, memory.last_gap, period)
        memory.sent_packet_age = memory.last_packet_age
        memory.won = known.delivered
        memory.outcomes[2] = memory.outcomes[1]
        memory.outcomes[1] = memory.outcomes[0]
        if known.delivered:
            memory.outcomes[0], memory.failures, memory.has_delivered = 1, 0, 1
        else:
            memory.outcomes[0] = -1
            memory.failures += 1
    memory.last_since_attempt = known.since_attempt
    memory.last_packet_age = known.packet_age


@helper
def _remember_sounds(known: Knowledge, memory: Any, load: float, most: float) -> None:
    memory.backlog = next_backlog(memory.backlog, known.heard, load, most)
    memory.deliveries_heard += known.heard == DELIVERY
    if known.delivered:
        memory.deliveries_heard = 0
    memory.garbled_share *= _GARBLED_SHARE_KEPT
    memory.garbled_share += (1 - _GARBLED_SHARE_KEPT) * (known.heard == GARBLED)
    memory.idle_slots = (memory.idle_slots + 1) * (known.heard == IDLE)


@helper
def _recall_attempts(known: Knowledge, memory: Any, period: float, named: Any) -> None:
    periods = min(known.since_attempt / period, float(CLIP_UNITS))
    named.lag = memory.lag
    named.phase = min(periods + memory.lag / LAG_STEPS - 1, 2.0)
    # How much newer its packet is than the last that it sent.
    named.news = max(known.since_attempt + memory.sent_packet_age - known.packet_age, 0.0)
    named.last_gap = memory.last_gap
    named.past_last_gap = known.since_attempt - memory.last_gap
    named.won = memory.won if periods < CLIP_UNITS else 0.0
    named.outcome0 = memory.outcomes[0]
    named.outcome1 = memory.outcomes[1]
    named.outcome2 = memory.outcomes[2]
    named.failures = memory.failures
    named.has_delivered = memory.has_delivered


@helper
def _recall_sounds(params: Any, memory: Any, named: Any) -> None:
    others = params.cluster_size - 1
    named.backlog = math.floor(BACKLOG_STEPS * max(memory.backlog, 1.0)) / BACKLOG_STEPS
    named.round_share = memory.deliveries_heard / max(others, 1)
    named.past_turn = memory.deliveries_heard - others
    named.garbled_share = memory.garbled_share
    named.idle_slots = memory.idle_slots


@helper
def _moved(mean: float, value: Any, kept: float) -> Any:
    return kept * mean + (1 - kept) * value


@helper
def _remember_running_means(known: Knowledge, memory: Any) -> None:
    """Before the other memories take the slot in. A first value stands for the mean."""
    if known.since_attempt == 1 and not known.fresh:
        memory.failure_share = _moved(memory.failure_share, not known.delivered, _SHORT_MEMORY)
    if known.delivered:
        kept = _SHORT_MEMORY * memory.has_delivered
        memory.last_round = memory.deliveries_heard
        memory.mean_round = _moved(memory.mean_round, memory.last_round, kept)
        memory.mean_peak = _moved(memory.mean_peak, memory.last_age, kept)
    memory.last_age = known.age
    is_idle, is_garbled = known.heard == IDLE, known.heard == GARBLED
    memory.idle_share = _moved(memory.idle_share, is_idle, _SHORT_MEMORY)
    memory.long_idle_share = _moved(memory.long_idle_share, is_idle, _LONG_MEMORY)
    memory.long_garbled_share = _moved(memory.long_garbled_share, is_garbled, _LONG_MEMORY)


@helper
def _follow_rules(known: Knowledge, memory: Any, shortest_period: int) -> None:
    """The hints: the state of `eca`, and that of `open-queue`."""
    has_sent = known.since_attempt == 1 and not known.fresh
    moves = has_sent and memory.failures + 1 >= _PATIENCE
    fit_period(memory.own_period[:], known.delivered, moves, _TRIES, _CALM, shortest_period)
    if not known.fresh:
        follow_queue(memory.queue[:], known, _RETRIES, _QUEUE_PATIENCE)


@helper
def _recall_running_means(known: Knowledge, memory: Any, named: Any) -> None:
    named.failure_share = memory.failure_share
    named.age_over_peaks = known.age / memory.mean_peak if memory.mean_peak else 1.0
    named.idle_share = memory.idle_share
    named.long_idle_share = memory.long_idle_share
    named.long_garbled_share = memory.long_garbled_share
    named.deliveries_heard = memory.deliveries_heard
    named.past_last_round = memory.deliveries_heard - memory.last_round
    named.over_mean_round = (memory.deliveries_heard + 1) / (memory.mean_round + 1)


@helper
def _recall_rules(known: Knowledge, memory: Any, named: Any) -> None:
    named.own_period = period = max(memory.own_period[SLOTS], 1.0)
    # Neither marks one slot only, or a user that once let it pass could stay silent for good.
    named.own_phase = known.since_attempt % period
    named.own_wait = max(period - known.since_attempt, 0.0)
    named.share_of_own_period = known.since_attempt / period
    named.turns_ahead = LARGEST if memory.queue[IS_DONE] else max(memory.queue[AHEAD], 0.0)
    named.is_tossing = memory.queue[IS_TOSSING]
    named.split_turns = memory.queue[SPLIT_TURNS]
    named.may_rest = may_rest(memory.queue[:], known.heard)
    named.may_rest_for_strangers = named.may_rest and hears_legacy_devices(memory.queue[:])
