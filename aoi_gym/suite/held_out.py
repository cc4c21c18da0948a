"""How a policy for `shifting` plays the open track's held-out tasks, with no new tuning."""

from dataclasses import replace

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.mixing import Assuming, Mix
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.registry import NamedPolicy, find_policy
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.suite.protocol import LEGACY_POLICY, OPEN, PROTOCOLS

_SHIFTING, _METHOD = PROTOCOLS[OPEN]["shifting"]


class _AsInShifting(Assuming):
    def plan(self, scenario: Scenario) -> Plan:
        token = scored_warmup.set(_METHOD.warmup)  # which the tuner takes into account
        try:
            return super().plan(scenario)
        finally:
            scored_warmup.reset(token)


def held_out(named: NamedPolicy, task_name: str) -> NamedPolicy:
    entrant = NamedPolicy(named.label, _AsInShifting(named, _SHIFTING))
    if not task_name.endswith("/legacy"):
        return entrant
    # Saved cells go by their name and scenario, and this scenario is that of `shifting`.
    name, backoff = f"{named.label} beside backoff", find_policy(LEGACY_POLICY)
    return replace(entrant, name=name, policy=Mix([entrant, backoff], [3, 1]))
