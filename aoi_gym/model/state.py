"""The state of a batch of independent environments, and what can be known of it."""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, records
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Decisions, Flags, Floats, Ints, Keys

MAX_HISTORY = 32
_WORD = "U8"
_NOT_NEGATIVE = 2**63 - 1

#: One environment's counters, and the numbers of its scenario.
PARAMS = np.dtype(
    [
        ("slot", np.int64),  # the slot that is about to be played
        ("passive_age", np.int64),
        ("key", np.uint64),  # of all its randomness
        ("n_present", np.int64),  # of its users
        ("next_newcomer", np.int64),  # a position, which counts through its users slot by slot
        ("has_newcomers", np.bool_),  # whether anyone came or left as this slot began
        ("keeps_first_user", np.bool_),  # whether that seat, a lone learner's, is never empty
        ("has_arrivals", np.bool_),
        ("has_gains", np.bool_),  # whether a packet can be old, so that a gain is not the age
        ("has_weights", np.bool_),  # whether any is not 1
        ("has_own_cost", np.bool_),  # whether an extension gives an active user's
        ("n_seen", np.int32),  # how many columns of the extensions' state a controller sees
        *(
            (name, _WORD if isinstance(value, str) else type(value))
            for name, value in Scenario().numbers().items()
        ),
    ],
    align=True,
)
CLUSTER = np.dtype(
    [
        ("heard", np.int64),  # what its last slot sounded like
        ("first_sender", np.int64),  # that slot's senders, as places in `State.senders`
        ("n_senders", np.int64),
        ("has_collision", np.int32),
        ("n_present", np.int32),
    ],
    align=True,
)


class State(NamedTuple):
    """Independent environments, each of C clusters of N users.

    Clusters and users are numbered through all of them. From `since_attempt` to `extra`, each array
    has a row for each user.
    """

    envs: Any  # of PARAMS
    clusters: Any  # of CLUSTER
    #: 1 in the slot after an attempt.
    since_attempt: Ints
    #: Its last gaps between attempts, newest first.
    gaps: Ints
    #: Whether this is its first slot.
    fresh: Flags
    #: 0 if its newest packet arrived in this slot.
    packet_age: Ints
    weight: Floats
    erasure: Floats
    arrival: Floats
    last_choice: Decisions
    #: 0 in an empty seat.
    age: Ints
    #: In the last slot.
    delivered: Flags
    #: The same two, as the user was told. They are the same arrays unless an acknowledgement can
    #: be lost.
    known_age: Ints
    acknowledged: Flags
    #: Whoever acts sets 0 for silence, 1 to send with a uniform choice, or `choosing(k)`. Once the
    #: attempts are screened, it is 0 or the choice plus 1.
    sending: Decisions
    #: Twice the last slot in which its link was looked at, plus 1 if it was bad then.
    link: Ints
    #: The extensions' answers and state, laid out as `hooks` says.
    extra: Floats
    #: This slot's senders in order, with one place to spare.
    senders: Ints
    #: For `hooks`. It is empty unless extensions are played.
    workspace: Floats


class Knowledge(NamedTuple):
    """All that can be known of a user. `LEVEL_OF_FACT` says how much each policy is shown."""

    since_attempt: int
    gaps: Ints
    fresh: bool
    packet_age: int
    weight: float
    erasure: float
    arrival: float
    last_choice: int
    age: int
    delivered: bool
    gain: int
    heard: int
    passive_age: int
    present: bool
    extra: Floats


#: The lowest level that knows each fact.
LEVEL_OF_FACT = {
    **dict.fromkeys(("since_attempt", "gaps", "fresh", "packet_age"), "none"),
    **dict.fromkeys(("weight", "erasure", "arrival", "last_choice"), "none"),
    **dict.fromkeys(("age", "delivered", "gain"), "ack"),
    "heard": "sense",
    **dict.fromkeys(("passive_age", "present"), "central"),
}


@helper
def knowledge(state: State, env: int, cluster: int, user: int) -> Knowledge:
    return Knowledge(
        state.since_attempt[user],
        state.gaps[user],
        state.fresh[user],
        state.packet_age[user],
        state.weight[user],
        state.erasure[user],
        state.arrival[user],
        np.int64(state.last_choice[user]),  # type: ignore[arg-type]
        state.known_age[user],
        state.acknowledged[user],
        known_gain(state, user),
        state.clusters[cluster].heard,
        state.envs[env].passive_age,
        state.age[user] > 0,
        state.extra[user],
    )


@helper
def known_gain(state: State, user: int) -> int:
    """What the user takes a delivery now to take off its age."""
    return max(int(state.known_age[user] - state.packet_age[user]), 0)


@helper
def choosing(choice: Any) -> Any:
    """The value of `State.sending` that sends with this choice."""
    return -1 - choice


@helper
def seat_newcomer(state: State, user: int, age: int, since_attempt: int) -> None:
    """It inherits the seat's packet and link. With the age 0, the seat is left empty."""
    state.age[user] = state.known_age[user] = age
    state.delivered[user] = state.acknowledged[user] = False
    state.since_attempt[user], state.fresh[user], state.last_choice[user] = since_attempt, True, 0
    for column in range(state.extra.shape[1]):
        state.extra[user, column] = 0


@helper
def shape_of(state: State) -> tuple[int, int, int]:
    """The environments, the clusters of each, and the users of each cluster."""
    num_envs, clusters = len(state.envs), len(state.clusters)
    return num_envs, clusters // num_envs, len(state.age) // clusters


@helper
def members(group: int, size: int) -> range:
    """The clusters of an environment, or the users of a cluster or an environment."""
    first = group * size
    first = first if first > 0 else 0  # spares the compiled code a test for negative indices
    return range(first, first + size)


@helper
def sender_ranks(state: State, first: int, last: int) -> range:
    """The places in `State.senders` of the clusters from `first` to `last`, both included."""
    start, end = state.clusters[first].first_sender, state.clusters[last]
    return range(max(int(start), 0), int(end.first_sender + end.n_senders))


@helper
def sender_at(state: State, rank: int) -> int:
    return int(state.senders[rank]) & _NOT_NEGATIVE  # which spares a test for negative indices


def blank_state(
    scenario: Scenario, keys: Keys, history: int = 0, shape: tuple[int, int] | None = None
) -> State:
    """At slot 0, with every age 1. `shape` replaces (C, N), for users of the caller's own."""
    clusters, size = shape or (scenario.n_clusters, scenario.cluster_size)
    envs, users = records(len(keys), PARAMS), len(keys) * clusters * size
    envs[:] = blank_params(scenario)
    envs["key"], envs["n_present"] = keys, clusters * size
    by_cluster = records(len(keys) * clusters, CLUSTER)
    by_cluster["n_present"] = size
    weight, erasure, arrival = (np.tile(each[:size], users // size) for each in scenario.users)
    age, delivered = np.ones(users, np.int64), np.zeros(users, np.bool_)
    loses_acks = scenario.extensions.define("acknowledges")
    columns = FIRST_STATE + len(scenario.extensions.state) if scenario.extension else 0
    return State(
        envs=envs,
        clusters=by_cluster,
        since_attempt=np.ones(users, np.int64),
        gaps=np.zeros((users, history), np.int64),
        fresh=np.ones(users, np.bool_),
        packet_age=np.zeros(users, np.int64),
        weight=weight,
        erasure=erasure,
        arrival=arrival,
        last_choice=np.zeros(users, np.int16),
        age=age,
        delivered=delivered,
        known_age=age.copy() if loses_acks else age,
        acknowledged=delivered.copy() if loses_acks else delivered,
        sending=np.zeros(users, np.int16),
        link=np.full(users, -2),
        extra=np.zeros((users, columns)),
        senders=np.zeros(users + 1, np.int64),
        workspace=np.zeros(0),
    )


@functools.lru_cache(maxsize=64)
def blank_params(scenario: Scenario) -> Any:
    params = records(1, PARAMS)
    for name, number in scenario.numbers().items():
        params[name] = number
    params["passive_age"], params["next_newcomer"] = 1, -1
    params["has_arrivals"], params["has_gains"] = scenario.has_arrivals, scenario.has_packet_ages
    params["has_weights"] = (scenario.users.weight != 1).any()
    params["has_own_cost"] = scenario.extensions.define("cost")
    params["n_seen"] = len(scenario.extensions.seen_at("central"))
    return params
