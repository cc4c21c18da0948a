"""Keeps an entry as it was when it was entered.

A function of a task may load each task's weights into one network, and scoring starts only after
its last call. So each policy is copied, and what a copy cannot hold is checked for changes.
"""

import contextlib
from dataclasses import dataclass, replace

import cloudpickle

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.registry import NamedPolicy
from aoi_gym.sweeps.identity import needs_probe, probe_digest
from aoi_gym.tuning.search import Tuned


@dataclass(frozen=True)
class Snapshot:
    policy: NamedPolicy
    scenario: Scenario
    digests: tuple[str, str]

    @classmethod
    def of(cls, named: NamedPolicy, scenario: Scenario) -> "Snapshot":
        with contextlib.suppress(Exception):  # what cannot be copied is still checked
            named = replace(named, policy=cloudpickle.loads(cloudpickle.dumps(named.policy)))
        return cls(named, scenario, _digests(named, scenario))

    def has_changed(self) -> bool:
        now = _digests(self.policy, self.scenario)
        if now == self.digests:
            return False
        # A digest that never repeats, as of a policy with its own randomness, tells nothing.
        again = _digests(self.policy, self.scenario)
        return any(
            old != new == last for old, new, last in zip(self.digests, now, again, strict=True)
        )


def _digests(named: NamedPolicy, scenario: Scenario) -> tuple[str, str]:
    """Of what it holds, and of the files that it reads and what it does in a short play."""
    behaviour = ""
    if needs_probe(named) and not isinstance(named.policy, Tuned):
        with contextlib.suppress(Exception):  # it fails again, by name, when it is scored
            behaviour = probe_digest(named, scenario)
    return contents_digest(named.policy), behaviour
