"""Which scenarios a formula or a fast path is right for. Each one opts in, field by field."""

from dataclasses import dataclass, replace

from aoi_gym.model.scenario import PER_USER_FIELDS, Scenario
from aoi_gym.support.checks import LeftOutError, in_words

_DEFAULTS = vars(Scenario())


@dataclass(frozen=True)
class Coverage:
    """Any field that is not listed must have its default. So a new field is covered by nothing."""

    fields: tuple[str, ...]
    #: Whether a listed field may also differ from user to user.
    takes_lists: bool = True

    def covers(self, scenario: Scenario) -> bool:
        return not self.beyond(scenario)

    def beyond(self, scenario: Scenario) -> list[str]:
        """The fields whose values it does not cover."""
        return [
            name
            for name, value in vars(scenario).items()
            if (name not in self.fields and value != _DEFAULTS[name])
            or (name in PER_USER_FIELDS and isinstance(value, tuple) and not self.takes_lists)
        ]

    def require(self, scenario: Scenario, what: str) -> None:
        """Raises LeftOutError, which names the fields that `what` does not cover."""
        if beyond := self.beyond(scenario):
            raise LeftOutError(f"{what} does not cover the {in_words(beyond, 'or')} of {scenario}")

    def nearest(self, scenario: Scenario) -> Scenario:
        """With every other field at its default: good for a first guess, and no more."""
        beyond = self.beyond(scenario)
        return (
            replace(scenario, **{name: _DEFAULTS[name] for name in beyond}) if beyond else scenario
        )

    def plus(self, *names: str) -> "Coverage":
        return replace(self, fields=(*self.fields, *names))


#: The paper's model, with erasures.
PAPER_MODEL = Coverage(("cluster_size", "n_clusters", "w", "z", "erasure"), takes_lists=False)
#: That, with random arrivals and unequal users.
WIDE_MODEL = Coverage((*PAPER_MODEL.fields, "arrival", "weights"))
