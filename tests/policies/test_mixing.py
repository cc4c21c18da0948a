"""Users that follow different policies, or are told another network than theirs."""

import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, assuming, evaluate, mix, rule, sweep
from aoi_gym.cli import main
from aoi_gym.learned.shipped import shipped_file
from aoi_gym.policies.population import members_of_seats
from aoi_gym.policies.protocol import CompiledPolicy

ONE = Scenario(7, 1, w=1)


class Coin(Policy):
    def __init__(self, p):
        self.p = p

    def act(self, view, rng):
        return rng.random(len(view.fresh)) < self.p


@rule
def coin(user, p=0.1):
    return p


@pytest.mark.parametrize("eager", ["aloha:p=0.2", coin(p=0.2), Coin(0.2)])
def test_two_alohas_give_each_groups_closed_form(eager):
    scenario = replace(ONE, z=2, erasure=0.1)
    result = evaluate(mix((eager, 3), ("aloha:p=0.05", 4)), scenario, runs=200, slots=8000)
    rates = 0.9 * np.array([0.2 * 0.8**2 * 0.95**4, 0.05 * 0.8**3 * 0.95**3])
    found = {name: [row[name] for row in result.groups] for name in result.groups[0]}
    assert list(found) == ["policy", "users", "mean_age", "cost", "throughput"]
    assert (found["users"], found["policy"][1]) == ([3, 4], "aloha:p=0.05")
    assert found["throughput"] == pytest.approx(rates, rel=0.01)
    assert found["mean_age"] == pytest.approx(1 / rates, rel=0.01)
    assert found["cost"] == pytest.approx((2 - rates) / rates**2, rel=0.025)
    assert result.objective == pytest.approx(np.dot(found["cost"], [3, 4]) / 7)
    assert (result.exact, result.converged) == (None, True)


@given(st.lists(st.floats(1e-3, 100), min_size=1, max_size=5), st.integers(5, 60))
def test_each_group_gets_its_share_of_the_seats_and_at_least_one(shares, seats):
    settled = mix(*(("aloha", share) for share in shares)).for_scenario(Scenario(seats)).policy
    counts, due = (
        np.bincount(members_of_seats(settled.members, seats)),
        np.array(shares) / sum(shares) * seats,
    )
    assert (counts.sum(), len(counts), counts.min() >= 1) == (seats, len(shares), True)
    assert (abs(counts - due) < 1 + (due < 1).sum()).all()


def test_a_mix_of_one_policy_with_itself_scores_as_that_policy():
    scenario = Scenario(8, erasure=0.1, arrival=0.5, churn=0.01, smallest=3, resize=0.05)
    policy = "backoff:window=12,doublings=2"
    alone, mixed = (
        evaluate(x, scenario, 20, 20_000) for x in (policy, mix((policy, 1), (policy, 1)))
    )
    assert mixed.objective == pytest.approx(alone.objective, rel=0.01)
    assert [row["policy"] for row in mixed.groups] == [policy, f"{policy}#2"]
    assert mixed.groups[0]["mean_age"] == pytest.approx(mixed.groups[1]["mean_age"], rel=0.02)


def test_a_member_sees_its_own_level_and_history_alone():
    class Blind(Policy):
        history = 1

        def act(self, view, rng):
            assert not hasattr(view, "age")
            assert view.gaps.shape[1] == 1
            return rng.random(len(view.fresh)) < 0.1

    @rule(feedback="sense", history=3)
    def deep(user):
        return 0.1 if len(user.gaps) == 3 else 2.0

    @rule(history=2)
    def shallow(user):
        return 0.1 if len(user.gaps) == 2 else 2.0

    scenario = Scenario(6, erasure=[0.5, 0, 0])
    assert evaluate(mix((Blind, 1), (deep, 1), (shallow, 1)), scenario, 4, 3000).feedback == "sense"
    assert evaluate(mix((deep, 1), (shallow, 1)), scenario, 4, 3000).converged


def test_a_controller_serves_its_own_seats_and_lends_the_others_no_clock():
    @rule(memory=1)
    def every_fiftieth(user):
        user.memory[0] += 1
        return user.memory[0] % 50 == 0

    silent = evaluate(mix(("max-age", 3), ("aloha:p=0", 4)), ONE, 2, 600)
    assert silent.groups[0]["mean_age"] == pytest.approx(2)
    assert not silent.converged
    timed = evaluate(
        mix(("aloha:p=0", 1), (every_fiftieth, 2), ("max-age:idle_after=1", 1)),
        Scenario(4, 1),
        50,
        500,
    )
    assert timed.groups[1]["throughput"] == pytest.approx(1 / 50, rel=0.1)


def test_a_python_member_that_counts_calls_is_refused():
    class Clock(Policy):
        feedback, calls = "ack", 0

        def act(self, view, rng):
            self.calls += 1
            return np.full(len(view.fresh), self.calls % 9 == 0)

    with pytest.raises(InputError, match="Clock acts differently"):
        evaluate(mix((Clock, 1), ("aloha", 1)), slots=100)


def test_rules_and_networks_stay_compiled_and_a_mistake_names_its_member():
    @rule(feedback="ack")
    def too_sure(user):
        return 1.5 if user.age > 300_000 else 0.0

    settled = (
        mix(("ppo-ack", 1), ("sticky-slot", 1), ("max-age", 1)).for_scenario(Scenario()).policy
    )
    assert all(isinstance(each.policy, CompiledPolicy) for each in settled.members)
    with pytest.raises(InputError, match=r"too_sure.*1\.5"):
        evaluate(mix(("aloha", 1), (too_sure, 1)), Scenario(2, 1), 1, 400_000)


def test_tables_and_figures_show_each_group(tmp_path):
    arguments = [
        "bench",
        "-p",
        "3*ata+4*aloha",
        "--slots",
        "2000",
        "--jobs",
        "1",
        "--out",
        tmp_path,
    ]
    printed = CliRunner().invoke(main, list(map(str, arguments))).stdout
    ata, aloha = aoi_gym.load_results(tmp_path)[0]["groups"]
    for text in (printed, (tmp_path / "results.md").read_text()):
        assert re.search(rf"ata\W+3\W+{ata['mean_age']:.2f}", text)
        assert re.search(rf"aloha\W+4\W+{aloha['mean_age']:.2f}", text)
    assert (tmp_path / "groups.png").exists()


def test_the_flags_spelling_is_swept_on_workers_and_saved(tmp_path):
    (tmp_path / "mine.py").write_text("import aoi_gym\nf = aoi_gym.TablePolicy([0, 0.2])")
    text = f"3*{tmp_path}/mine.py:f + 4*aloha:p=1e-1"
    rows = sweep([text, "aloha"], w=[0.5, 1], slots=2000, jobs=2, out=tmp_path / "out")
    assert [group["users"] for group in rows[0]["groups"]] == [3, 4]
    assert rows[2]["objective"] == pytest.approx(rows[2]["active"])
    saved = aoi_gym.load_results(tmp_path / "out")
    assert sorted(map(str, saved)) == sorted(map(str, rows))
    (tmp_path / "mine.py").write_text("import aoi_gym\nf = aoi_gym.TablePolicy([0, 0.05])")
    with pytest.warns(UserWarning, match="evaluated again"):
        sweep(text, slots=2000, jobs=1, out=tmp_path / "out")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ((), "pairs"),
        (("aloha", 3), "pairs"),
        ((("aloha", 0),), "share"),
        ((("aloha", 1),) * 8, "a mix of 8 needs as many seats, but it has 7"),
    ],
)
def test_a_wrong_mix_is_refused(members, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(mix(*members))


@rule
def one_in_n(user):
    return (1 - user.erasure) / user.cluster_size


class OneInN(Policy):
    def act(self, view, rng):
        return rng.random(len(view.fresh)) < (1 - view.erasure) / view.scenario.cluster_size


@pytest.mark.parametrize("policy", [one_in_n, OneInN])
def test_a_policy_is_told_what_it_assumes_and_meets_the_real_channel(policy):
    told = Scenario(4, 3, erasure=0.5)
    result = evaluate(assuming(policy, told), ONE, runs=200, slots=4000)
    assert result.objective == pytest.approx(8 / (7 / 8) ** 6, rel=0.01)
    assert (result.note, result.groups) == (f"it is told {told}", [])


def test_a_trained_policy_is_refused_at_another_size_until_it_assumes_its_own(tmp_path):
    trained = aoi_gym.agents.load_policy(shipped_file("ppo-ack", Scenario()))
    with pytest.raises(InputError, match=r"aoi_gym\.assuming"):
        evaluate(trained, Scenario(5))
    fewer, usual = evaluate(assuming(trained, Scenario()), Scenario(5)), evaluate(trained)
    assert fewer.active == pytest.approx(usual.active, rel=0.02)  # it keeps its period
    with pytest.raises(InputError, match="controller"):
        evaluate(assuming("max-age", Scenario()), Scenario(5))


def test_an_agent_at_another_size_is_said_to_be_told_it():
    def after_one_unit(observations):
        return 0.5 * (observations[:, 0] >= 0)

    env = aoi_gym.vector_env(1, period=15)
    agent = aoi_gym.as_policy(after_one_unit, env=env, output="probabilities")
    told, unaware, usual = (
        evaluate(*each, runs=40, slots=3000)
        for each in ((agent, Scenario(10)), (assuming(agent, Scenario()), Scenario(10)), (agent,))
    )
    assert "it is told N=10, C=2, to which its features are scaled, while its period" in told.note
    assert unaware.attempts / 10 == pytest.approx(usual.attempts / 7, rel=0.03)
    assert told.attempts / 10 < 0.9 * usual.attempts / 7
