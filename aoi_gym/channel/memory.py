"""What each user remembers of its own attempts."""

from aoi_gym.channel.state import spread_out
from aoi_gym.compiler.jit import allocating_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Bits, Floats, Ints


@allocating_kernel
def _remember(slots: Ints, sending: Bits) -> None:
    for user in range(len(slots)):
        if sending[user]:
            for place in range(slots.shape[1] - 1, 0, -1):
                slots[user, place] = slots[user, place - 1]
            slots[user, 0] = 1
        else:
            slots[user, 0] += 1


class AttemptMemory:
    """A row per user: the slots since its last attempt, then its earlier gaps, newest first."""

    def __init__(self, uniforms: Floats, scenario: Scenario) -> None:
        self.slots = spread_out(uniforms, scenario)

    @property
    def since_attempt(self) -> Ints:
        return self.slots[:, 0]

    @property
    def gaps(self) -> Ints:
        return self.slots[:, 1:]

    def fit_to(self, ages: Ints) -> None:
        """A delivery is an attempt, so a user that is told its age never saw a longer silence."""
        self.since_attempt.clip(max=ages, out=self.since_attempt)

    def update(self, sending: Bits) -> None:
        _remember(self.slots, sending)
