"""The feedback levels. Whatever shows anything to a policy or a learner reads this table."""

from dataclasses import dataclass

from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import LEVEL_OF_FACT
from aoi_gym.support.checks import choice


@dataclass(frozen=True)
class Level:
    name: str
    #: The fields of its `View`, and of a rule's `user`. Nothing else is ever handed over.
    knows: tuple[str, ...]
    #: The same in a few words, for a table.
    summary: str
    #: One controller decides for a whole network, so a common clock is no cheat.
    is_central: bool = False
    #: Each cluster starts at a time of its own, because its users can hear when it does.
    staggers_clusters: bool = False

    @property
    def hears_channel(self) -> bool:
        """If not, a user's decisions can be delayed without its noticing, and it cannot jam."""
        return not {"age", "gain", "delivered", "heard"}.isdisjoint(self.knows)

    @property
    def joins_late(self) -> bool:
        return self.hears_channel and not self.is_central

    def has_feedback_in(self, scenario: Scenario) -> bool:
        """An extension's state can tell a user how its attempts went, at any level."""
        return self.hears_channel or bool(scenario.extensions.seen_at(self.name))

    def knows_in(self, scenario: Scenario) -> tuple[str, ...]:
        """`knows`, and what it sees of the extensions' state."""
        return self.knows + scenario.extensions.seen_at(self.name)

    def covers(self, other: "Level") -> bool:
        return set(other.knows) <= set(self.knows)


def _known_at(*levels: str) -> tuple[str, ...]:
    return tuple(name for name, level in LEVEL_OF_FACT.items() if level in levels)


NONE = Level("none", _known_at("none"), "knows its attempts")
ACK = Level("ack", NONE.knows + _known_at("ack"), "also its own age")
SENSE = Level("sense", ACK.knows + _known_at("sense"), "hears its cluster", staggers_clusters=True)
CENTRAL = Level("central", SENSE.knows + _known_at("central"), "knows every age", is_central=True)

#: From the least knowledge to the most.
LEVELS = {level.name: level for level in (NONE, ACK, SENSE, CENTRAL)}
USER_LEVELS = {name: level for name, level in LEVELS.items() if not level.is_central}


def level_named(what: str, name: object, allowed: dict[str, Level] = LEVELS) -> Level:
    return allowed[choice(what, name, allowed)]
