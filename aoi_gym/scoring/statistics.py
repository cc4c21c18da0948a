"""What a result tells beside F."""

import math
from typing import Any

import numpy as np

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.population import members_of, members_of_seats
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.table import Table
from aoi_gym.scoring.measurement import Ages, Measurement
from aoi_gym.support.arrays import Floats

_CURVE_POINTS = 128
_LEAST_VISITS = 1000


def statistics(
    policy: Policy, scenario: Scenario, measurement: Measurement, age_limit: int
) -> dict[str, Any]:
    """By the names of `Result`'s fields."""
    active, passive = measurement.active, measurement.passive
    slots = len(measurement.run_totals) * measurement.slots
    cluster_slots = slots * scenario.n_clusters
    return {
        **_age_statistics("active", active, age_limit, slots),
        **_age_statistics("passive", passive, age_limit, slots),
        "age_limit": age_limit,
        "throughput": active.seat_sum("deliveries") / cluster_slots,
        "attempts": measurement.total("attempts") / cluster_slots,
        "collision_share": measurement.total("collisions") / cluster_slots,
        "idle_share": passive.seat_sum("deliveries") / slots,
        "fairness": float(measurement.run_fairness.mean()),
        "classes": _classes(active, scenario),
        "groups": _groups(policy, scenario, active),
        "curves": _curves(policy, measurement),
    }


def _of_one_user(record: Ages, seats: Any) -> dict[str, float]:
    slots = max(record.seat_sum("slots", seats), 1.0)
    return {
        "mean_age": record.seat_sum("age", seats) / slots,
        "throughput": record.seat_sum("deliveries", seats) / slots,
    }


def _age_statistics(kind: str, record: Ages, age_limit: int, slots: int) -> dict[str, Any]:
    ages, above = record.tail()

    def percentile(share_above: float) -> int:
        first = int(np.argmax(above <= share_above))
        around = [first, first - 1]
        return math.ceil(np.interp(share_above, above[around], ages[around]))

    return {
        f"{kind}_mean": float(record.run_ages.sum()) / slots,
        f"{kind}_peak": record.peak,
        f"{kind}_p95": percentile(0.05),
        f"{kind}_p99": percentile(0.01),
        f"{kind}_exceed": float(np.interp(age_limit, ages, above)),
    }


def _classes(record: Ages, scenario: Scenario) -> list[dict[str, float]]:
    classes, numbers = scenario.classes(), scenario.users._asdict()
    by_class = np.split(np.argsort(classes, kind="stable"), np.bincount(classes).cumsum()[:-1])
    return [
        {
            "users": len(seats),
            **{name: values[seats[0]].item() for name, values in numbers.items()},
            **_of_one_user(record, seats),
        }
        for seats in by_class
    ]


def _groups(policy: Policy, scenario: Scenario, record: Ages) -> list[dict[str, Any]]:
    members, rows = members_of(policy, scenario), []
    member_of = members_of_seats(members, scenario.cluster_size)
    for place, member in enumerate(members if len(members) > 1 else []):
        seats = np.flatnonzero(member_of == place)
        cost = sum(scenario.users.weight[x] * record.seat_sum("own_cost", x) for x in seats)
        cost /= max(record.seat_sum("slots", seats), 1.0)
        mean_age, throughput = _of_one_user(record, seats).values()
        own = {"mean_age": mean_age, "cost": float(cost), "throughput": throughput}
        rows.append({"policy": member.label, "users": len(seats), **own})
    return rows


def _curves(policy: Policy, measurement: Measurement) -> dict[str, tuple[list[float], list[float]]]:
    curves = {}
    for kind, record in (("active", measurement.active), ("passive", measurement.passive)):
        ages, above = record.tail()
        curves[f"{kind}_tail"] = _thinned(ages[above > 0], above[above > 0])
    slots, ages = measurement.by_size.T
    if len(sizes := np.flatnonzero(slots)):
        curves["age_by_size"] = _thinned(sizes.astype(np.float64), ages[sizes] / slots[sizes])
    if level_of(policy).hears_channel:
        return curves
    if isinstance(policy, Table):
        curves["h"] = _thinned(np.arange(1.0, len(policy.probabilities) + 1), policy.probabilities)
    else:
        ended = measurement.attempt_gaps[1:]
        reached = ended[::-1].cumsum()[::-1][:-1]
        if often := int((reached >= _LEAST_VISITS).sum()):
            probabilities = ended[:often] / reached[:often]
            curves["measured_h"] = _thinned(np.arange(1.0, often + 1), probabilities)
    return curves


def _thinned(x: Floats, y: Floats) -> tuple[list[float], list[float]]:
    kept = np.unique(np.linspace(0, len(x) - 1, _CURVE_POINTS).round().astype(int))
    return x[kept].tolist(), y[kept].tolist()
