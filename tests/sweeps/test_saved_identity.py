"""A resumed sweep never returns the score of a policy that has since changed."""

import sys
import warnings

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_gym
from aoi_gym import as_policy, sweep
from aoi_gym.scoring.method import Method

TABLE = """
import aoi_gym, numpy as np
{}
class Mine(aoi_gym.TablePolicy):
  def table(self, scenario):
    {}
"""
WAYS = {
    "a helper's value": TABLE.format("from own_helper import PROBABILITY", "return [PROBABILITY]"),
    "weights read at import": TABLE.format("H = np.load('weights.npy')", "return H"),
    "weights read when planning": TABLE.format("", "return np.load('weights.npy')"),
    "a rule's helper": "import aoi_gym, own_helper\n"
    "Mine = aoi_gym.rule(lambda user: own_helper.probability())",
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


def test_only_what_cannot_be_digested_is_played_again(edit, monkeypatch):
    class Coin(aoi_gym.Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < 0.1

    known = [
        "aloha",
        aoi_gym.TablePolicy([0.2]),
        aoi_gym.rule(lambda user: 0.3),
        aoi_gym.mix(("ata", 1), ("aloha", 1)),
    ]
    is_scored_again([*known, Coin()])
    played, evaluate = [], Method.evaluate
    monkeypatch.setattr(
        Method,
        "evaluate",
        lambda it, named, at: played.append(named.name) or evaluate(it, named, at),
    )
    assert not is_scored_again([*known, Coin()])
    assert played == ["Coin"]


def test_extensions_that_differ_only_inside_never_share_a_file(tmp_path):
    def lossy(loss):
        class Lossy(aoi_gym.Extension):
            def loses(self, user):
                return user.draw < loss

        return Lossy()

    rows = sweep("aloha", extension=[lossy(0.1), lossy(0.5)], slots=500, jobs=1, out=tmp_path)
    assert sorted(x["objective"] for x in aoi_gym.load_results(tmp_path)) == [
        x["objective"] for x in rows
    ]


def test_a_models_weights_and_normaliser_count(edit):
    env = VecNormalize(aoi_gym.make_sb3_env(None, 1, cluster_size=2, feedback="ack"))
    model = PPO("MlpPolicy", env, seed=0)
    is_scored_again(as_policy(model))
    assert not is_scored_again(as_policy(model))
    digest = as_policy(model).content_digest()
    env.obs_rms.mean += 1e-3
    assert as_policy(model).content_digest() != digest
    with torch.no_grad():
        model.policy.action_net.bias[0] += 1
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
