"""Each tuned rule against a wide grid of its settings, over a seeded spread of scenarios.

The grid shares nothing with the tuner. Its best few settings race on new seeds, and the winner and
the tuned rule are then scored on seeds that neither has seen.

Usage: python benchmarks/tuning_check.py [--protocols] [--scenarios COUNT] [RULE ...]
"""

import itertools
import math
import sys

import click
import numpy as np

from aoi_gym import Scenario, evaluate

ALLOWED = 0.03
RULES = ("wait-and-go", "jittered-frame", "threshold-aloha", "slot-keeping", "thinning", "max-age")
PROTOCOLS = ("backoff", "sticky-slot", "l-mac", "aloha-q", "take-turns", "zero-collision")
#: Outside the suite. The protocols are made for links that fail and users that come and go.
PROTOCOL_SCENARIOS = (
    Scenario(10, 1, 0.8, 1, erasure=0.1, churn=0.002),
    Scenario(5, 3, 0.4, 2, churn=0.001),
    Scenario(12, 2, 0.7, 1, erasure=0.3, arrival=0.3),
)


def scenarios(count: int) -> list[Scenario]:
    rng = np.random.default_rng(2026)
    corners = [Scenario(2, 1, 0.9, 8, 0.9), Scenario(200, 1, 0.8, 1), Scenario(3, 8, 0.5, 3, 0.3)]
    spread = [
        Scenario(
            round(2 * 100 ** rng.random()),
            int(rng.choice([1, 1, 2, 2, 3, 4, 8])),
            round(rng.uniform(0.1, 1), 1),
            int(rng.choice([1, 1, 2, 2, 3, 4, 6, 8])),
            float(rng.choice([0, 0, 0.1, 0.3, 0.6, 0.9])),
        )
        for _ in range(count - len(corners))
    ]
    return [*corners, *spread][:count]


def grid(rule: str, scenario: Scenario) -> list[str]:
    size, tries = scenario.cluster_size, 1 / (1 - scenario.erasure)
    gaps = np.geomspace(0.7 * size, 2.5 * size * (1 + scenario.n_clusters), 12)
    waits = np.unique(np.geomspace(size, 4 * size * tries * scenario.n_clusters**0.5, 16).round())
    periods = np.unique(np.geomspace(size, gaps[-1] / 1.5, 16).round())
    axes = {
        "backoff": {"window": np.unique((2 * gaps).round()), "doublings": [0, 1, 2, 4]},
        "sticky-slot": {"period": periods, "patience": [1, 2, 4], "search": [0.15, 0.6]},
        "l-mac": {"period": periods, "beta": [0.3, 0.6, 0.8, 0.95]},
        "aloha-q": {"frame": periods, "rate": [0.03, 0.1, 0.3, 0.7]},
        "take-turns": {"p": [0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 0.95], "quiet": [1, 2, 4, 8, 16]},
        "zero-collision": {"period": periods, "patience": [1, 2, 4], "p": [0.3, 0.7]},
        "threshold-aloha": {
            "threshold": waits,
            "p": np.geomspace(0.5, min(6, 0.9 * size), 7) / size,
        },
        "slot-keeping": {
            "period": np.unique(np.geomspace(size, gaps[-1], 20).round()),
            "leave": [0, 0.02, 0.1],
        },
        "thinning": {"threshold": waits},
        "max-age": {"idle_after": np.unique(np.geomspace(2, 4 * size * tries, 16).round())},
    }.get(rule)
    if axes:
        points = [
            dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values())
        ]
    elif rule == "wait-and-go":
        shares = (0.1, 0.2, 0.35, 0.6, 1)
        points = [
            {"H": round(g * (1 - s)), "p": min(1 / (g * s), 0.95)} for g in gaps for s in shares
        ]
    else:
        shapes = itertools.product((0.4, 0.7, 1), (0.01, 0.06))
        points = [{"length": g, "window": a, "drift": b * g} for a, b in shapes for g in gaps]
    return [f"{rule}:" + ",".join(f"{key}={value:g}" for key, value in at.items()) for at in points]


def check(rule: str, scenario: Scenario) -> float:
    """How far the grid's best is below the tuned rule, less twice the standard error."""
    slots = int(max(10_000, 300 * scenario.cluster_size / (1 - scenario.erasure)))

    def best(policies: list[str], count: int, runs: int, seed: int) -> list[str]:
        results = [evaluate(policy, scenario, runs, slots, seed) for policy in policies]
        order = sorted(
            range(len(results)), key=lambda at: (not results[at].converged, results[at].objective)
        )
        return [policies[at] for at in order[:count]]

    # A run of very many users is long, and holds many gaps.
    effort = max(round(40_000 / slots), 1) / (4 if scenario.n_users > 300 else 1)
    runs = [math.ceil(share * effort) for share in (2, 8, 24)]
    (rival,) = best(best(grid(rule, scenario), 4, runs[0], 1), 1, runs[1], 2)
    tuned, other = (evaluate(each, scenario, runs[2], slots, 3) for each in (rule, rival))
    noise = (
        math.hypot(*((each.ci95[1] - each.objective) for each in (tuned, other))) / tuned.objective
    )
    lead = 1 - other.objective / tuned.objective if other.converged else -math.inf
    setting = ",".join(
        f"{key}={value:.3g}" for key, value in tuned.params.items() if value is not None
    )
    print(
        f"{scenario}: {rule}:{setting} against {rival},",
        f"which leads by {lead:.1%} ± {noise:.1%} {tuned.note}",
        flush=True,
    )
    return lead - noise


@click.command()
@click.argument("rules", nargs=-1)
@click.option("--protocols", is_flag=True, help="Check the field's protocols, in three scenarios.")
@click.option("--scenarios", "count", default=20, show_default=True)
def main(rules: tuple[str, ...], protocols: bool, count: int) -> None:
    places = PROTOCOL_SCENARIOS[:count] if protocols else scenarios(count)
    rules = rules or (PROTOCOLS if protocols else RULES)
    leads = [check(rule, scenario) for scenario in places for rule in rules]
    missed = sum(lead > ALLOWED for lead in leads)
    print(f"{len(leads)} checks, {missed} missed. The largest lead beyond noise: {max(leads):.1%}")
    sys.exit(missed > 0)


if __name__ == "__main__":
    main()
