"""What users must agree on: a period that is shortened, or whatever a direct search finds."""

import json

import numpy as np
import pytest

from aoi_gym import Scenario, evaluate
from aoi_gym.agents import train
from aoi_gym.agents.training.direct_search import DirectSearch
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.agents.training.validation import Validation, at_safe_slip
from aoi_gym.learned.policy_file import LearnedPolicy
from aoi_gym.networks.mlp import Mlp

SMALL = {"copies": 1, "rollout_steps": 10}


def judge_by(monkeypatch, cost):
    def validate(policy, seed, effort=1, to_beat=None):
        return Validation(cost(policy.config.period, effort), True)

    for module in ("validation", "training_loop"):
        monkeypatch.setattr(f"aoi_gym.agents.training.{module}.validate", validate)


def test_a_learner_with_a_period_starts_by_sending_at_its_mark(tmp_path):
    settings = {"period": 30, "steps": 200, "learning_rate": 1e-9, "validations": 1, "search": 0}
    policy = train(tmp_path, Scenario(10, 1), feedback="ack", **SMALL, **settings)
    names = policy.config.shown(policy.scenario).feature_names(policy.scenario)
    assert [names[at] for at in np.flatnonzero(policy.actor.skip > 0.01)] == ["since_attempt_at"]


def test_the_period_is_shortened_past_one_that_only_seems_best(monkeypatch, tmp_path):
    judge_by(monkeypatch, lambda period, effort: min(10 + abs(period - 40), 5 + abs(period - 23)))
    policy = train(tmp_path, Scenario(20, 1), feedback="ack", period=40, steps=28 * 200, **SMALL)
    assert policy.config.period == 23


def test_a_run_ends_on_a_period_that_holds_up_over_many_runs(monkeypatch, tmp_path):
    def cost(period, effort):
        has_rare_jams = period <= 25 and effort > 10
        return 10 + abs(period - 25) + 100 * has_rare_jams

    judge_by(monkeypatch, cost)
    policy = train(tmp_path, Scenario(20, 1), feedback="ack", period=30, steps=28 * 200, **SMALL)
    assert policy.config.period == 26


def test_a_direct_search_finds_taking_turns():
    """Six users in turn have the mean age 3.5, and under the best ALOHA 14.9."""
    scenario = Scenario(6, 1, w=1, churn=0.001)
    learner = new_learner(make_settings(scenario, "sense", period=0))
    search = DirectSearch(learner.actor(), learner.config, 15e6, np.random.default_rng(0))
    assert list(search.generations())[-1] == search.decisions >= 15e6
    found = learner.config.network(search.best_guess, scenario)
    assert evaluate(found, scenario, slots=5000).objective < 4.2
    learner.network.adopt(search.best_guess)
    seen = np.float32(np.random.default_rng(0).normal(size=(5, search.best_guess.inputs)))
    for actor in (learner.actor(), search.best_guess.pruned()):
        np.testing.assert_allclose(actor(seen), search.best_guess(seen), atol=1e-4)


def test_a_changing_size_is_trained_with_no_hint_and_its_search_is_counted(tmp_path):
    scenario = Scenario(6, 1, w=1, smallest=2, resize=0.01)
    policy = train(tmp_path, scenario, feedback="sense", steps=50_000, validations=1)
    record = json.loads((tmp_path / "run.json").read_text())
    assert (policy.config.observation, policy.config.period) == ("open", 0)
    assert record["search_steps"] >= record["settings"]["search"] * 50_000 > 0
    assert "hint" not in evaluate(policy, Scenario(9, 1, w=1), slots=500).note


def test_a_run_ends_with_a_search_that_mends_what_ppo_left(tmp_path):
    """PPO stands still here, so only the search can improve on the start."""
    scenario = Scenario(6, 1, w=1, churn=0.002)
    settings = {"feedback": "ack", "steps": 50_000, "learning_rate": 1e-9, "validations": 1}
    plain = train(tmp_path / "plain", scenario, search=0, **settings)
    searched = train(tmp_path / "searched", scenario, search=100, **settings)
    before, after = (evaluate(each, scenario, slots=5000) for each in (plain, searched))
    assert after.ci95[1] < 0.9 * before.ci95[0]


def test_a_changing_size_is_searched_where_a_list_fixes_the_seats():
    scenario = Scenario(4, 1, w=1, erasure=[0, 0.1, 0.2, 0.3], smallest=2, resize=0.01)
    learner = new_learner(make_settings(scenario, "ack"))
    search = DirectSearch(learner.actor(), learner.config, 1, np.random.default_rng(0))
    list(search.generations())
    assert search.best_guess.skip.any()


@pytest.mark.parametrize(("period", "slips"), [(14, True), (15, False)])
def test_users_slip_where_their_period_could_fill_every_slot(period, slips):
    config = make_settings(Scenario(), "ack", period=period).config
    names = config.shown(Scenario()).feature_names(Scenario())
    weights = np.float32([{"gain_at": 10, "outcome0": -14}.get(name, 0) for name in names])
    actor = Mlp([(weights[:, None], np.float32([-13]))])
    assert (
        at_safe_slip(LearnedPolicy(actor, "ack", config, {"steps": 10**7}), 0)[0].config.slip > 0
    ) == slips
