"""The policies that have a name."""

import functools
from collections.abc import Callable

from aoi_gym.baselines.aloha_q import aloha_q
from aoi_gym.baselines.aloha_qt import aloha_qt
from aoi_gym.baselines.backoff import backoff
from aoi_gym.baselines.eca import eca
from aoi_gym.baselines.expected_gain import expected_gain
from aoi_gym.baselines.jittered_frame import jittered_frame
from aoi_gym.baselines.l_mac import l_mac
from aoi_gym.baselines.largest_gain import Whittle, link_aware, max_age, max_weight
from aoi_gym.baselines.markov import Aloha, Analytic, Ata, ExactMarkov, Markov, OptimalAloha
from aoi_gym.baselines.mini_slot_rules import fresh_csma, mista
from aoi_gym.baselines.musical_chairs import musical_chairs
from aoi_gym.baselines.open_queue import open_queue
from aoi_gym.baselines.open_turns import open_turns
from aoi_gym.baselines.optimal import Optimal
from aoi_gym.baselines.retrying import give_way, quick_retry
from aoi_gym.baselines.schedule import Schedule
from aoi_gym.baselines.slot_keeping import slot_keeping
from aoi_gym.baselines.soft_turns import soft_turns
from aoi_gym.baselines.sticky_slot import sticky_slot
from aoi_gym.baselines.take_turns import take_turns
from aoi_gym.baselines.thinning import thinning
from aoi_gym.baselines.waiting import threshold_aloha, wait_and_go
from aoi_gym.baselines.zero_collision import zero_collision
from aoi_gym.learned.shipped import SHIPPED, Shipped
from aoi_gym.model.levels import LEVELS, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Policy
from aoi_gym.support.checks import folded

_TUNED = (
    *(wait_and_go, jittered_frame, expected_gain),
    *(threshold_aloha, slot_keeping, quick_retry, backoff, sticky_slot, l_mac, aloha_q, eca),
    *(musical_chairs, mista, fresh_csma),
    *(thinning, give_way, take_turns, soft_turns, zero_collision, open_turns, open_queue, aloha_qt),
    *(max_age, max_weight, link_aware),
)
#: Each is called with the parameters that were given.
BUILT_IN: dict[str, Callable[..., Policy]] = {
    "analytic": Analytic,
    "exact-markov": ExactMarkov,
    "markov": Markov,
    "aloha": Aloha,
    "optimal-aloha": OptimalAloha,
    "ata": Ata,
    **{folded(each.__name__): each for each in _TUNED},
    "schedule": Schedule,
    "whittle": Whittle,
    "optimal": Optimal,
    **{name: functools.partial(Shipped, name) for name in SHIPPED},
}
#: Those that need no parameters.
READY_POLICIES = tuple(name for name in BUILT_IN if name != "markov")
#: The policies that the paper compares.
PAPER_POLICIES = ("analytic", "aloha", "optimal-aloha", "ata")
#: The rows of `bench`: those, and each level's network and leading rules. A network is the slowest
#: to compile, so it goes first.
DEFAULT_POLICIES = (
    *(*PAPER_POLICIES, "ppo", "jittered-frame"),
    *("ppo-ack", "threshold-aloha", "quick-retry", "sticky-slot"),
    *("ppo-sense", "take-turns", "soft-turns"),
    *("ppo-central", "whittle"),
)
#: These need no N.
OPEN_RULES = ("eca", "open-turns", "open-queue", "aloha-qt")
#: These choose a channel, a power or a mini-slot.
CHOOSING_RULES = ("musical-chairs", "mista", "fresh-csma")


def leading_rules(scenario: Scenario, level: Level) -> list[str]:
    """Those of this level that are worth tuning, to find the one to beat."""
    names = [name for name in DEFAULT_POLICIES[len(PAPER_POLICIES) :] if name not in SHIPPED]
    names += [*OPEN_RULES] * bool(scenario.smallest) + [*CHOOSING_RULES] * (scenario.choices > 1)
    return [name for name in names if LEVELS[BUILT_IN[name]().feedback] == level]
