"""What any way of playing a policy hands to the tally."""

from typing import NamedTuple, Protocol

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.support.arrays import Array, Flags, Floats, Ints

#: Here only a delivery lowers an age, and F follows from the gaps between deliveries for any w and
#: z. Elsewhere every age is watched in every slot, and the model's own cost is added up.
GAPS_GIVE_THE_COST = WIDE_MODEL
#: A source may count the gaps between a user's attempts. The last count takes all longer ones.
COUNTED_GAPS = 1024
#: The columns of `Outcome.costs` after the fields of `Cost`. They are means over a run's users
#: present, and over its clusters, and are kept only where sizes vary.
MEAN_AGE, SIZE, SQUARED_SIZE, COST_COLUMNS = range(4, 8)


class Events(NamedTuple):
    """The slots in which an age was reset. Run r has those from `firsts[r]` up to `ends[r]`."""

    #: Counted from the first slot played, and for any one user in the order of time.
    slots: Array
    #: Numbered within their run.
    users: Array
    firsts: Ints
    ends: Ints
    #: What the age was set to, as of the start of that slot, and whether by a delivery. If not,
    #: the seat has a new user, or at age 0 none.
    new_ages: Ints
    delivered: Flags


class Outcome(NamedTuple):
    """Of a stretch of slots. Its arrays hold until the source plays again."""

    active: Events
    passive: Events
    attempts: int
    collisions: int
    attempt_gaps: Ints
    #: By run and field of `Cost`, the sum over the slots. Empty where the gaps give the cost.
    costs: Floats
    #: Where sizes vary, by a cluster's size: its slots, and the sum of its mean age over them.
    by_size: Floats = np.zeros((2, 0))
    #: Where it is asked for, by seat of a cluster: the sum of weight·f(age)^z.
    seat_costs: Floats = np.zeros(0)


class OutcomeSource(Protocol):
    """Plays a policy on a batch of runs."""

    #: The most slots to play at once.
    block_slots: int

    def play(self, slots: int) -> Outcome: ...
