"""What a result tells beside F."""

import math
from typing import Any

import numpy as np

from aoi_gym.engine.outcome import MEAN_AGE
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.population import Population, groups_of
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.table import Table
from aoi_gym.scoring.measurement import AgeRecord, Measurement
from aoi_gym.support.arrays import Floats

_CURVE_POINTS = 128
_LEAST_VISITS = 1000
_ATTEMPTS = 3  # the field of `Cost`


def statistics(
    policy: Policy, scenario: Scenario, measurement: Measurement, age_limit: int
) -> dict[str, Any]:
    """By the names of `Result`'s fields."""
    active, passive = measurement.active, measurement.passive
    slots = len(active.fairness) * measurement.slots
    cluster_slots = slots * scenario.n_clusters
    found = {
        "price_part": scenario.price * measurement.attempts / (slots * scenario.n_users),
        **_age_statistics("active", active, age_limit),
        **_age_statistics("passive", passive, age_limit),
        "age_limit": age_limit,
        "throughput": active.events / cluster_slots,
        "attempts": measurement.attempts / cluster_slots,
        "collision_share": measurement.collisions / cluster_slots,
        "idle_share": passive.events / slots,
        "fairness": float(active.fairness.mean()),
        "classes": _classes(active, scenario),
        "groups": _groups(policy, scenario, measurement),
        "curves": _curves(policy, measurement),
    }
    if scenario.smallest:  # as in F, every slot counts the same, however many users it has
        means = measurement.mean_costs.mean(axis=0).tolist()
        found |= {"price_part": scenario.price * means[_ATTEMPTS], "active_mean": means[MEAN_AGE]}
    return found


def _of_one_user(record: AgeRecord, seats: Any) -> dict[str, float]:
    slots = max(float(record.seat_slots[seats].sum()), 1.0)
    return {
        "mean_age": float(record.seat_totals[seats].sum()) / slots,
        "throughput": float(record.seat_events[seats].sum()) / slots,
    }


def _age_statistics(kind: str, record: AgeRecord, age_limit: int) -> dict[str, Any]:
    ages, above = record.tail()

    def percentile(share_above: float) -> int:
        first = int(np.argmax(above <= share_above))
        around = [first, first - 1]
        return math.ceil(np.interp(share_above, above[around], ages[around]))

    return {
        f"{kind}_mean": float(record.moment(1).mean()),
        f"{kind}_peak": record.peak,
        f"{kind}_p95": percentile(0.05),
        f"{kind}_p99": percentile(0.01),
        f"{kind}_exceed": float(np.interp(age_limit, ages, above)),
    }


def _classes(record: AgeRecord, scenario: Scenario) -> list[dict[str, float]]:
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


def _groups(policy: Policy, scenario: Scenario, measurement: Measurement) -> list[dict[str, Any]]:
    if not (isinstance(policy, Population) and groups_of(policy)):
        return []
    rows, group_of_seats = [], policy.group_of_seats(scenario.cluster_size)
    for group, member in enumerate(policy.members):
        seats = np.flatnonzero(group_of_seats == group)
        slots = max(float(measurement.active.seat_slots[seats].sum()), 1.0)
        one_user = _of_one_user(measurement.active, seats)
        rows.append(
            {
                "policy": member.label,
                "users": len(seats),
                "mean_age": one_user["mean_age"],
                "cost": float(measurement.seat_costs[seats].sum()) / slots,
                "throughput": one_user["throughput"],
            }
        )
    return rows


def _curves(policy: Policy, measurement: Measurement) -> dict[str, tuple[list[float], list[float]]]:
    curves = {}
    for kind, record in (("active", measurement.active), ("passive", measurement.passive)):
        ages, above = record.tail()
        curves[f"{kind}_tail"] = _thinned(ages[above > 0], above[above > 0])
    slots, ages = measurement.by_size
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
