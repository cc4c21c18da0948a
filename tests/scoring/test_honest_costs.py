"""Under every field a number is right, cheap, or said to be otherwise."""

from dataclasses import dataclass

import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Scenario, evaluate, theory
from aoi_gym.engine.record import bring_up_to_date, new_record
from aoi_gym.model.channel import Channel
from aoi_gym.policies.players import Players
from aoi_gym.policies.table import Table
from aoi_gym.scoring import reference
from aoi_gym.scoring.measurement import Measurement, running_sums
from aoi_gym.theory import finite_chain
from aoi_gym.theory.exact import near_objective

LATER_FIELDS = [
    {"churn": 0.002},
    {"erasure": 0.3, "burst": 0.9},
    {"capacity": 4},
    {"penalty": "log", "price": 9},
    {"penalty": "deadline:200", "arrival": 0.1},
]


@pytest.mark.parametrize("fields", LATER_FIELDS, ids=str)
def test_the_lumped_chain_is_near_the_exact_one_where_it_takes_over(fields, monkeypatch):
    scenario = Scenario(64, 4, **fields)
    best = theory.paper_optimum(scenario)
    monkeypatch.setattr(finite_chain, "MOST_CLUSTER_SIZE", 63)
    monkeypatch.setattr(finite_chain, "MOST_USERS", 255)
    assert 0 < abs(near_objective(scenario, best.r, best.s) / best.objective - 1) < 0.003


@pytest.mark.parametrize("fields", [*LATER_FIELDS, {"penalty": "exp:0.1"}], ids=str)
def test_a_large_networks_ratio_and_units_take_no_simulation(fields, monkeypatch):
    monkeypatch.setattr(reference, "simulate", lambda *_: pytest.fail("it simulated"))
    for reward in ("scaled", "own"):
        aoi_gym.vector_env(1, cluster_size=1000, reward=reward, **fields)
    assert evaluate("aloha", Scenario(1000, **fields), 1, 100, warmup=0).objective > 0


def test_the_papers_policy_has_a_ratio_of_one_beyond_the_exact_chain():
    result = evaluate("analytic", Scenario(80, capacity=3, churn=0.001), slots=30_000)
    assert (result.exact, result.ratio) == (None, pytest.approx(1, abs=0.01))


def test_a_ratio_that_no_formula_gives_is_null_and_says_so():
    result = evaluate("aloha:p=0.3", Scenario(80, 1, w=1, capacity=50), slots=3000)
    assert result.ratio is None
    assert "no formula" in result.note


def test_a_table_plays_only_the_slots_that_were_asked_for():
    scenario = Scenario(5, churn=0.01)
    result = evaluate(aoi_gym.TablePolicy([0] * 9 + [1]), scenario, 4000, 1, warmup=0)
    assert (result.warmup, result.attempts) == (0, pytest.approx(0.5, abs=0.03))


def test_long_scoring_and_tuning_show_their_progress(monkeypatch, capsys):
    evaluate("aloha", slots=100)
    assert not capsys.readouterr().err
    for module in ("scoring.simulation", "tuning.search"):
        monkeypatch.setattr(f"aoi_gym.{module}.PATIENCE_SECONDS", 0)
    evaluate(aoi_gym.rule(lambda user, p=(0.09, 0.1): p), runs=2, slots=100, warmup=0)
    shown = capsys.readouterr().err
    assert "Trying settings: 1 so far" in shown
    assert "Playing slots: " in shown


@pytest.mark.parametrize(
    ("policy", "fields", "converged", "note"),
    [
        ("threshold-aloha:threshold=1,p=0.1", {"penalty": "deadline:400"}, False, "too small"),
        ("aloha:p=0.1", {"penalty": "deadline:210"}, False, "very few missed"),
        ("aloha:p=0.1", {"penalty": "deadline:40"}, True, ""),
        ("aloha:p=0.1", {"penalty": "deadline:400", "price": 1}, True, ""),
        ("max-age", {"penalty": "log", "capacity": 7, "w": 1}, True, "F is 0"),
        ("max-age", {"penalty": "exp:0.2", "w": 1}, True, "analytic is infinite"),
        ("max-age", {"penalty": "exp:0.2", "w": 1, "arrival": 0.18}, False, "F is infinite"),
    ],
)
def test_a_cost_that_is_unseen_zero_or_infinite_is_said_to_be(policy, fields, converged, note):
    result = evaluate(policy, Scenario(**fields), runs=4, slots=30_000)
    assert result.converged == converged
    assert note in result.note


def test_solve_refuses_a_cost_that_is_always_infinite(cli):
    assert "infinite F" in cli("solve", "--penalty", "exp:0.1", status=2).stderr


def test_a_subclass_of_scenario_is_refused():
    @dataclass(frozen=True)
    class Captured(Scenario):
        capture: float = 0.5

    for use in (lambda it: evaluate("aloha", it), aoi_gym.lower_bound, theory.paper_optimum):
        with pytest.raises(InputError, match="Captured is a subclass"):
            use(Captured())


def test_fairness_is_over_users_and_not_over_seats():
    scenario, table = Scenario(3, 1, churn=0.02, arrival=0.7), Table([0.1, 0.3])
    channel, twin = (Channel.started(scenario, np.ones(1, np.uint64)) for _ in range(2))
    scored, again = (Players(table, each, np.random.default_rng(0)) for each in (channel, twin))
    scored.play(record := new_record(channel), 400)
    bring_up_to_date(channel.state, record, True)
    stays, present = [], [[], [], []]
    for _ in range(400):
        twin.step(again.decide(), begins_next=False)
        after = twin.state.age.copy()
        twin.begin_slot()
        for seat, ages in enumerate(present):
            ages.append(after[seat])
            if twin.state.fresh[seat]:
                stays.append(ages)
                present[seat] = []
    own_means = np.concatenate([[np.mean(ages)] * len(ages) for ages in stays + present if ages])
    jain = own_means.mean() ** 2 / (own_means**2).mean()
    assert len(stays) > 10
    assert Measurement.of(record, [running_sums(record)], scenario, 0, 400).run_fairness[
        0
    ] == pytest.approx(jain)
