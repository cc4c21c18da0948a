"""Rules that keep silent for a while and then transmit with a fixed chance."""

import math

from aoi_gym.baselines.tuning import Point, gap_at, gap_coordinate, tune
from aoi_gym.checks import real, whole
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.table import MAX_TABLE_LENGTH, Table, table_plan, wait_then
from aoi_gym.scenario import Scenario

_LONGEST_WAIT = MAX_TABLE_LENGTH - 1


class Ata(Policy):
    """Age-threshold ALOHA as the paper runs it: every attempt is assumed delivered."""

    def plan(self, scenario: Scenario) -> Plan:
        wait = 22 * scenario.cluster_size // 10
        chance = min(1.0, 4.69 / scenario.cluster_size)
        return table_plan(scenario, wait_then(wait, chance), {"H": wait, "p": chance})


class WaitAndGo(Policy):
    """After an attempt, be silent for `H` slots, then transmit with chance `p`.

    What is not given is tuned.
    """

    def __init__(self, H: int | None = None, p: float | None = None) -> None:
        self.wait = None if H is None else whole("H", H, 0, _LONGEST_WAIT)
        self.chance = None if p is None else real("p", p, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        def setting(point: Point) -> tuple[int, float]:
            gap, random_share = gap_at(point[0]), min(2 ** (point[1] / 6), 1)
            wait = round(gap * (1 - random_share)) if self.wait is None else self.wait
            rest = gap - wait if self.wait is None else gap * random_share
            return wait, 1 / max(rest, 1.05) if self.chance is None else self.chance

        if scenario.w == 0 and self.chance is None:
            wait, chance = self.wait or 0, 0.0
        else:
            start = (gap_coordinate(scenario), -12)
            wait, chance = setting(tune(lambda at: Table(wait_then(*setting(at))), start, scenario))
        return table_plan(scenario, wait_then(wait, chance), {"H": wait, "p": chance})


class ThresholdAloha(Policy):
    """Transmit with chance `p` while the own age is at least `threshold` (rounded up).

    What is not given is tuned.
    """

    feedback = "ack"

    def __init__(self, threshold: float | None = None, p: float | None = None) -> None:
        if threshold is not None:
            threshold = math.ceil(real("threshold", threshold, 1, _LONGEST_WAIT) - 1e-9)
        self.threshold = threshold
        self.chance = None if p is None else real("p", p, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        def setting(point: Point) -> tuple[int, float]:
            gap = gap_at(point[0])
            chance = min(2 ** (point[1] / 16) / gap, 0.99) if self.chance is None else self.chance
            return int(self.threshold or round(gap)), chance

        def table(point: Point) -> Table:
            threshold, chance = setting(point)
            return Table(wait_then(threshold - 1, chance), "ack")

        if scenario.w == 0 and self.chance is None:
            threshold, chance = int(self.threshold or 1), 0.0
        else:
            threshold, chance = setting(tune(table, (gap_coordinate(scenario) + 16, 24), scenario))
        params = {"threshold": threshold, "p": chance}
        return table_plan(scenario, wait_then(threshold - 1, chance), params, "ack")
