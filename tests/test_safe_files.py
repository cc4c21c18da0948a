"""Opening a file never runs code."""

import base64
import contextlib
import json
import os
import pickle
import shutil
import zipfile
from pathlib import Path

import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import FlattenExtractor

import aoi_gym
from aoi_gym import InputError, Scenario, agents, as_policy, evaluate, load_results
from aoi_gym.agents.training.folder import RunFolder
from aoi_gym.suite.report import saved_report

STORED = Path(__file__).parent / "stored" / "v4"
ATTACK = "os:mkdir:path=marker"


class Marker:
    def __reduce__(self):
        return os.mkdir, ("marker",)


@pytest.fixture(autouse=True)
def nothing_ran(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not Path("marker").exists()


def with_each_field_attacked(value):
    """A copy for each text or null in a document, and for each list of extensions."""
    if isinstance(value, str) or value is None:
        yield ATTACK
    elif isinstance(value, dict):
        for key, item in value.items():
            for other in [*with_each_field_attacked(item), *[ATTACK] * (key == "extension")]:
                yield value | {key: other}
    elif isinstance(value, list) and value:
        yield from ([other, *value[1:]] for other in with_each_field_attacked(value[0]))


def rewrite(file, member, content):
    if member is None:
        file.write_text(content)
        return
    with zipfile.ZipFile(file) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | {member: content}
    with zipfile.ZipFile(file, "w") as archive:
        for name, each in members.items():
            archive.writestr(name, each)


def read(file, member):
    if member is None:
        return json.loads(file.read_text())
    with zipfile.ZipFile(file) as archive:
        return json.loads(archive.read(member))


def open_run(folder):
    agents.load_policy(folder)
    run = RunFolder(folder)
    run.read_checkpoint(run.read_run()[0])


@pytest.mark.parametrize(
    ("folder", "pattern", "reader"),
    [
        ("run-battery", "policy.npz", open_run),
        ("run-range", "policy.npz", open_run),
        ("run-battery", "run.json", open_run),
        ("run-battery", "checkpoint.npz", open_run),
        ("networks", "ack-paper.npz", lambda at: agents.load_policy(at / "ack-paper.npz")),
        ("sweep", "cells/*.json", load_results),
        ("sweep", "sweep.json", load_results),
        ("suite", "suite.json", saved_report),
    ],
)
def test_no_text_in_any_format_is_imported(folder, pattern, reader):
    copy = Path(shutil.copytree(STORED / folder, "copy"))
    file = min(copy.glob(pattern))
    member = "header.json" if file.suffix == ".npz" else None
    attacked = list(with_each_field_attacked(read(file, member)))
    assert attacked
    for document in attacked:
        rewrite(file, member, json.dumps(document))
        with contextlib.suppress(InputError):
            reader(copy)


def test_a_row_and_a_scenario_from_plain_data_import_nothing():
    row = load_results(STORED / "sweep")[0]
    with pytest.raises(InputError):
        aoi_gym.compare(row, row | {"extension": ATTACK})
    with pytest.raises(InputError, match="may not load code"):
        Scenario.from_dict({"extension": [ATTACK]})
    assert Scenario.from_dict({"extension": "battery"}) == Scenario(extension="battery")


def pickled(value):
    return {":serialized:": base64.b64encode(pickle.dumps(value)).decode()}


def test_no_setting_of_a_zip_is_run_and_only_those_that_scoring_needs_are_read():
    file = Path(shutil.copy(STORED / "models" / "ack-paper.zip", "agent.zip"))
    data, refused = read(file, "data"), set()
    for name in data:
        rewrite(file, "data", json.dumps(data | {name: pickled(Marker())}))
        try:
            as_policy(file)
        except InputError as error:
            assert "trust=True" in str(error)  # noqa: PT017
            refused.add(name)
    assert {"policy_class", "observation_space"} <= refused
    assert not refused & {"learning_rate", "clip_range", "rollout_buffer_class"}


def test_a_zips_tag_its_weights_and_a_normaliser_run_nothing():
    file = Path(shutil.copy(STORED / "models" / "ack-paper.zip", "agent.zip"))
    Path("normaliser.pkl").write_bytes(pickle.dumps(Marker()))
    with pytest.raises(InputError, match="trust=True"):
        as_policy(file, normalizer="normaliser.pkl")
    data, space = read(file, "data"), PPO.load(file).observation_space
    space.aoi_gym_settings = json.dumps({"scenario": {"extension": ATTACK}})
    rewrite(file, "data", json.dumps(data | {"observation_space": pickled(space)}))
    with pytest.raises(InputError, match="may not load code"):
        as_policy(file)
    torch.save(Marker(), "weights.pth")
    rewrite(file, "policy.pth", Path("weights.pth").read_bytes())
    with pytest.raises(InputError, match="cannot load"):
        as_policy(file)


@pytest.mark.parametrize("config", [f"env_kwargs: {{extension: '{ATTACK}'}}", "normalize: true"])
def test_a_zoo_folder_runs_nothing(config):
    Path("run/AoI-User-v0").mkdir(parents=True)
    shutil.copy(STORED / "models" / "a2c.zip", "run/AoI-User-v0.zip")
    Path("run/AoI-User-v0/config.yml").write_text(config)
    Path("run/AoI-User-v0/vecnormalize.pkl").write_bytes(pickle.dumps(Marker()))
    with pytest.raises(InputError, match="--trust"):
        evaluate("./run")


def test_a_model_with_its_own_code_is_scored_once_it_is_trusted(cli):
    class Own(FlattenExtractor):
        pass

    env = aoi_gym.make_sb3_env(num_envs=1, reward="cost", observation="basic")
    model = PPO("MlpPolicy", env, policy_kwargs={"features_extractor_class": Own}, seed=0)
    model.save("own.zip")
    assert "--trust" in cli("bench", "-p", "own.zip", status=2).stderr
    cli("bench", "-p", "own.zip", "--trust", "--slots", 100, "--jobs", 1)
    trusted = evaluate("own.zip", slots=100, trust=True)
    assert trusted.objective == evaluate(as_policy(model), slots=100).objective
