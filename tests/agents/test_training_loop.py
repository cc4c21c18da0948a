"""Which learner and checkpoint a run goes on with, under scripted validations."""

import json

import pytest

from aoi_gym.agents import train
from aoi_gym.agents.training.validation import Validation

QUICK = {"steps": 20 * 560, "copies": 2, "rollout_steps": 20, "learning_rate": 1e-9}


def scripted(monkeypatch, objectives):
    """Validations give these in turn. Returns the paces and first weights of those validated."""

    def judged(policy, seed, *_):
        seen.append((policy.config.period, policy.actor.layers[0][0][0, 0]))
        return Validation(objectives[min(len(seen), len(objectives)) - 1], True)

    seen, module = [], "aoi_gym.agents.training.training_loop"
    monkeypatch.setattr(f"{module}.validate", judged)
    monkeypatch.setattr(
        f"{module}.at_best_period", lambda policy, seed, *_, **__: (policy, judged(policy, seed))
    )
    return seen


def test_the_period_shortens_a_start_without_one_races_and_the_best_goes_on(monkeypatch, tmp_path):
    seen = scripted(monkeypatch, [9, 8, 8, 6, 7, 9, 9, 8, 7, 7, 7, 7, 5.9])
    train(tmp_path, feedback="sense", period=20, patience=2, validations=20, search=0, **QUICK)
    periods, weights = zip(*seen[:18], strict=True)
    assert periods == (20, 16, 13, 11, 9, 8) + (0,) * 6 + (11,) * (1 + 2 + 3)
    assert weights[12] == pytest.approx(weights[3])
    assert weights[12] != pytest.approx(weights[11])
    record = json.loads((tmp_path / "run.json").read_text())
    assert (record["finished"], record["steps"]) == (True, 18 * 560)


def test_when_the_best_checkpoints_jam_in_the_last_race_the_next_best_stands_in(
    monkeypatch, tmp_path
):
    objectives = iter([9, 3, 6, 1, 5, 2, 4, 8])

    def judged(policy, seed, effort=1):
        objective = policy.origin.get("validation_objective") or next(objectives)
        return Validation(objective, effort == 1 or objective in (5, 6, 9))

    module = "aoi_gym.agents.training.training_loop"
    monkeypatch.setattr(f"{module}.validate", judged)
    monkeypatch.setattr(f"{module}.at_best_period", lambda it, seed, _: (it, judged(it, seed)))
    policy = train(tmp_path, validations=8, patience=0, **QUICK | {"steps": 8 * 560})
    assert policy.origin["validation_objective"] == 5


def test_when_every_checkpoint_jams_in_the_last_race_a_softer_copy_stands_in(monkeypatch, tmp_path):
    checkpoints = []

    def judged(policy, seed, effort=1):
        sureness = abs(policy.actor.layers[-1][1]).sum()
        if effort == 1:
            checkpoints.append(sureness)
        return Validation(1.0, effort == 1 or sureness < 0.7 * checkpoints[0])

    module = "aoi_gym.agents.training.training_loop"
    monkeypatch.setattr(f"{module}.validate", judged)
    monkeypatch.setattr(f"{module}.at_best_period", lambda it, seed, _: (it, judged(it, seed)))
    biases = train(tmp_path, **QUICK | {"steps": 560, "validations": 1}).actor.layers[-1][1]
    assert abs(biases).sum() == pytest.approx(0.6 * checkpoints[0])


def test_a_learner_that_collapses_goes_back_to_its_best(monkeypatch, tmp_path):
    def restore(learner, arrays):
        restored.append(arrays["weights/actor.0.weight"][0, 0])

    seen, restored = scripted(monkeypatch, [9, 8, 8.5, 80, 8.5]), []
    monkeypatch.setattr("aoi_gym.agents.training.learner.Learner.restore", restore)
    train(tmp_path, **QUICK | {"learning_rate": 1e-3})
    assert restored == [seen[1][1]]
