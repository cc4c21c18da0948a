"""A large cluster is learned in smaller ones first."""

import pytest

from aoi_gym import Scenario
from aoi_gym.agents import train
from aoi_gym.agents.training.collector import Collector
from aoi_gym.agents.training.growing import smaller_sizes
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.agents.training.validation import Validation


def judge_by(monkeypatch, cost):
    def validate(policy, seed, effort=1, to_beat=None):
        return Validation(cost(policy.config.period, effort), True)

    for module in ("validation", "training_loop"):
        monkeypatch.setattr(f"aoi_gym.agents.training.{module}.validate", validate)


@pytest.mark.parametrize(
    ("scenario", "level", "sizes"),
    [
        (Scenario(50), "ack", [12, 25]),
        (Scenario(200), "sense", [12, 25, 50, 100]),
        (Scenario(30), "ack", []),
        (Scenario(50), "none", []),
        (Scenario(50, erasure=(0.1, 0.2)), "ack", []),
    ],
)
def test_only_large_clusters_of_equal_users_with_feedback_grow(scenario, level, sizes):
    assert smaller_sizes(make_settings(scenario, level)) == sizes


def test_the_cluster_grows_with_its_period_and_no_rollout_is_larger(monkeypatch, tmp_path):
    played, play = [], Collector.play

    def recorded(self, actor, critic, config):
        played.append((self.scenario.cluster_size, config.period, len(self.task.memory)))
        return play(self, actor, critic, config)

    monkeypatch.setattr(Collector, "play", recorded)
    judge_by(monkeypatch, lambda period, effort: 10)
    small = {"copies": 1, "rollout_steps": 10, "steps": 30 * 400, "validations": 2}
    train(tmp_path, Scenario(40, 1), feedback="ack", period=60, **small)
    assert list(dict.fromkeys(played))[:3] == [(10, 15, 40), (20, 30, 40), (40, 60, 40)]


def test_a_crowd_ends_on_a_period_that_holds_up_over_many_runs(monkeypatch, tmp_path):
    def cost(period, effort):
        jams = max(55 - period, 0) if effort > 10 else 0
        return 10 + abs(period - 50) + 100 * jams

    judge_by(monkeypatch, cost)
    small = {"copies": 1, "rollout_steps": 10, "steps": 12 * 400, "validations": 4}
    policy = train(tmp_path, Scenario(40, 1), feedback="ack", period=52, **small)
    assert 55 <= policy.config.period <= 57
