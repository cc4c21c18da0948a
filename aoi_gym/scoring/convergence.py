"""Decides whether a measured F estimates a long-run average at all."""

from aoi_gym.policies.protocol import Policy
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.measurement import AgeRecord, Measurement
from aoi_gym.scoring.simulation import simulate
from aoi_gym.seeds import Stream

_LEAST_EFFECTIVE_GAPS = 10
_MOST_GROWTH = 1.5
_MOST_AFTER_JAM = 1.5


def why_not_converged(measurement: Measurement, scenario: Scenario) -> str:
    """The reason, or an empty string. An age of weight 0 is not judged."""
    kinds = (
        ("active", measurement.active, scenario.w),
        ("passive", measurement.passive, 1 - scenario.w),
    )
    for kind, record, weight in kinds:
        if weight > 0 and _grows(record, measurement):
            return f"the {kind} age grows with the horizon"
        if weight > 0 and _effective_gaps(record, scenario.z) < _LEAST_EFFECTIVE_GAPS:
            return f"the {kind} age rests on too few events: try more slots"
    return ""


def recovers_from_jam(
    policy: Policy, scenario: Scenario, objective: float, slots: int, seed: int, stream: Stream
) -> bool:
    """Whether users that all start old get back to `objective`. Only `ack` users can notice."""
    if policy.feedback != "ack" or scenario.w == 0:
        return True
    after = simulate(policy, scenario, 8, slots, seed, stream, warmup=slots, jammed=True)
    if _grows(after.active, after):
        return False
    # Roots keep the comparison steady where a high moment is noisy.
    return bool((after.costs(scenario).mean() / objective) ** (1 / scenario.z) < _MOST_AFTER_JAM)


def _grows(record: AgeRecord, measurement: Measurement) -> bool:
    oldest, longest = record.oldest_open.max(), record.longest_closed.max()
    starved = max(oldest, longest) > (measurement.warmup + measurement.slots) / 2
    stuck_at_the_end = oldest > 3 * longest + 10
    early = record.early_total.sum()
    late = record.moment(1) @ record.window_sums[:, 1] - early
    return bool(starved or stuck_at_the_end or late > _MOST_GROWTH * early > 0)


def _effective_gaps(record: AgeRecord, z: int) -> float:
    """Kish's effective sample size, for gaps that weigh in by their cost, gap^(z+1)."""
    sums = record.closed_sums.sum(axis=0)
    return float(sums[z + 1] ** 2 / sums[2 * z + 2]) if record.events else 0.0
