"""`evaluate`, with all its statistics and checks, on one core."""

from dataclasses import replace
from functools import partial

from by_hand import mean_age
from timing import best_seconds

import aoi_gym

RUNS, SLOTS, ERASURE = 4, 2_500_000, 0.1


def scorer(policy, scenario, runs=RUNS):
    """With about as many user-slots at any size."""
    slots = max(SLOTS // scenario.n_users * 4, 20_000)
    return partial(aoi_gym.evaluate, policy, scenario, runs, slots, warmup=0)


def beside_a_loop_by_hand():
    for size in (9, 50, 500):
        scenario = aoi_gym.Scenario(size, 1, w=1, erasure=ERASURE, churn=1 / (100 * size))
        period = round(1.4 * size)
        ours = scorer(f"sticky-slot:period={period},patience=3,search=0.5", scenario)
        result = ours()
        slots = RUNS * result.slots
        by_hand = partial(mean_age, size, period, 3, 0.5, scenario.churn, ERASURE, slots, 0)
        theirs, own = best_seconds(by_hand, ours, rounds=3)
        print(
            f"N={size}: {theirs / own:.2f} times the speed by hand, "
            f"{own / slots / size * 1e9:.1f} ns for each user and slot "
            f"(F {result.objective:.4g} and {by_hand():.4g})"
        )


def tables_that_jump():
    for size in (7, 50):
        scenario = aoi_gym.Scenario(size)
        stepped = replace(scenario, churn=1e-12)  # which no jump covers
        slow, fast = best_seconds(scorer("analytic", stepped), scorer("analytic", scenario))
        print(f"N={size}: a table that jumps is {slow / fast:.1f} times as fast as slot by slot")


def with_choices():
    one = aoi_gym.Scenario(16, 1, w=1, churn=1 / 1600)
    four = replace(one, extension="multichannel:quality=1/1/1/1")
    rule = "sticky-slot:period=20,patience=3"
    plain, uniform, chosen = best_seconds(
        scorer(rule, one), scorer(rule, four), scorer("musical-chairs:period=20,patience=3", four)
    )
    print(f"four choices: {plain / uniform:.2f} of the speed, or {plain / chosen:.2f} if chosen")


def beside_python():
    class Coin(aoi_gym.Policy):
        feedback = "ack"

        def act(self, view, rng):
            return rng.random(len(view.age)) < 0.25 * (view.age > 16)

    coin = aoi_gym.rule(feedback="ack")(lambda user: 0.25 * (user.age > 16))
    python, rule = best_seconds(*(partial(aoi_gym.evaluate, x) for x in (Coin(), coin)), rounds=2)
    print(f"a rule is {python / rule:.1f} times as fast as the same Policy")


if __name__ == "__main__":
    for benchmark in (beside_a_loop_by_hand, tables_that_jump, with_choices, beside_python):
        benchmark()
