"""A resumed sweep never returns the score of a policy that has since changed."""

import importlib
import sys
import warnings

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_gym
from aoi_gym import as_policy, sweep
from aoi_gym.policies.contents import is_library_file

TABLE = """
import aoi_gym, numpy as np
{}
class Mine(aoi_gym.TablePolicy):
  def table(self, scenario):
    {}
"""
# It differs only after a silence that the short probe never meets.
RARE = """
import aoi_gym, numpy as np
{}
class Mine(aoi_gym.Policy):
  def reset(self, scenario, size, rng):
    {}
  def act(self, view, rng):
    return rng.random(len(view.fresh)) < np.where(view.since_attempt > 5000, self.late, 0.1)
"""
WAYS = {
    "a helper's value": TABLE.format("from own_helper import PROBABILITY", "return [PROBABILITY]"),
    "weights read at import": TABLE.format("H = np.load('weights.npy')", "return H"),
    "weights read when planning": TABLE.format("", "return np.load('weights.npy')"),
    "a rare branch's helper": RARE.format(
        "import own_helper", "self.late = own_helper.probability()"
    ),
    "a rare branch's file": RARE.format("", "self.late = np.load('weights.npy')"),
}


def is_scored_again(policy):
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        sweep(policy, cluster_size=2, runs=2, slots=50, warmup=0, jobs=1, out="out")
    return any("changed since" in str(each.message) for each in told)


@pytest.fixture
def edit(tmp_path, monkeypatch):
    def write(probability):
        (tmp_path / "own_helper.py").write_text(
            f"PROBABILITY = {probability}\ndef probability(): return {probability}\n"
        )
        np.save(tmp_path / "weights.npy", [probability])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write(0.1)
    yield write
    for name in ("own_helper", "own_rule"):
        sys.modules.pop(name, None)


@pytest.mark.parametrize("way", WAYS)
def test_a_change_is_noticed_and_a_comment_is_none(way, edit, tmp_path):
    (tmp_path / "mine.py").write_text(WAYS[way])
    is_scored_again("mine.py:Mine")
    (tmp_path / "mine.py").write_text(f"# A comment.\n{WAYS[way]}")
    assert not is_scored_again("mine.py:Mine")
    edit(0.2)
    assert is_scored_again("mine.py:Mine")


def test_an_edit_counts_from_when_it_is_loaded(edit, tmp_path, monkeypatch):
    (tmp_path / "own_rule.py").write_text(WAYS["a rare branch's helper"])
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("own_rule")
    edit(0.2)
    is_scored_again(module.Mine())
    assert not is_scored_again(module.Mine())
    importlib.reload(module.own_helper)
    assert is_scored_again(module.Mine())


def test_a_models_weights_and_normaliser_count(edit):
    env = VecNormalize(aoi_gym.make_sb3_env(None, 1, cluster_size=2, feedback="ack"))
    model = PPO("MlpPolicy", env, seed=0)
    is_scored_again(as_policy(model))
    assert not is_scored_again(as_policy(model))
    env.obs_rms.mean += 1e-6
    assert is_scored_again(as_policy(model))
    with torch.no_grad():
        model.policy.action_net.bias += 1e-6
    assert is_scored_again(as_policy(model))


def test_two_folders_with_one_helper_name_stay_apart(tmp_path):
    for name, probability in (("a", 0.05), ("b", 0.2)):
        (folder := tmp_path / name).mkdir()
        (folder / "own_config.py").write_text(f"PROBABILITY = {probability}")
        (folder / "rule.py").write_text(
            TABLE.format("import own_config", "return [own_config.PROBABILITY]")
        )
    rows = sweep([f"{tmp_path}/{name}/rule.py:Mine" for name in "aba"], slots=5000, jobs=2)
    assert [row["attempts"] for row in rows] == pytest.approx([0.35, 1.4, 0.35], rel=0.03)


def test_a_library_is_known_wherever_pip_has_put_it(tmp_path):
    (record := tmp_path / "tool-1.0.dist-info" / "RECORD").parent.mkdir()
    record.write_text("tool/__init__.py,sha256=abc,10\n")
    (tmp_path / "linked").symlink_to(pytest.__path__[0])
    found = [
        is_library_file(str(tmp_path / name / "__init__.py")) for name in ("tool", "linked", "mine")
    ]
    assert found == [True, True, False]
