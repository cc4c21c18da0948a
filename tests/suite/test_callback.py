"""`Task.callback`: the true F in TensorBoard, and the best checkpoint."""

from dataclasses import replace

import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import aoi_gym


def test_it_logs_the_true_cost_beside_its_rivals_and_keeps_the_best_model(tmp_path):
    task = aoi_gym.suite.task("ack/paper")
    task = replace(task, method=replace(task.method, runs=64, slots=2000))
    env, callback = task.make_sb3_env(4), task.callback(tmp_path / "models" / "best", checks=4)
    model = PPO("MlpPolicy", env, 0.03, 64, 3584, seed=0, tensorboard_log=tmp_path / "board")
    model.learn(8 * 3584, callback)
    board = EventAccumulator(str(tmp_path / "board" / "PPO_1")).Reload()
    agent, analytic, rule = (board.Scalars(f"F/{x}") for x in ("agent", "analytic", "best_rule"))
    assert [point.step for point in agent] == [7168, 14336, 21504, 28672]
    assert [point.value for point in agent] == pytest.approx([x for _, x in callback.history])
    assert rule[0].value < 6 < 10 < analytic[0].value < 12
    short = replace(task, method=replace(task.method, runs=8, slots=1000))
    saved = short.evaluate(tmp_path / "models" / "best.zip", seed=1).objective
    assert saved == pytest.approx(min(point.value for point in agent))
