"""Wrong values are refused at once, and by name."""

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Scenario, TablePolicy, evaluate, theory
from aoi_gym.agents.training.settings import OVERRIDES

ALWAYS_WRONG = [-3, float("nan"), float("inf"), 10**40, "many", True]
NOT_A_COUNT = [0, 2.5]
SCENARIO_VALUES = {
    "cluster_size": [*NOT_A_COUNT, 50_001],
    "n_clusters": [*NOT_A_COUNT, 20_000],
    "w": [1.01],
    "z": [*NOT_A_COUNT, 9],
    "erasure": [1],
}
METHOD_VALUES = {
    "runs": NOT_A_COUNT,
    "slots": NOT_A_COUNT,
    "seed": [2.5],
    "warmup": [2.5],
    "age_limit": NOT_A_COUNT,
}
USER_VALUES = {"history": [2.5, 33], "feedback": ["central"], "reward": [], "render_mode": []}
USER_VALUES |= {"observation": ["ranked"], "period": [0, 0.5], "starts": []}
CALLS = {
    "Scenario": (Scenario, SCENARIO_VALUES),
    "evaluate": (lambda **k: evaluate("aloha", **k), METHOD_VALUES | {"scenario": []}),
    "sweep": (aoi_gym.sweep, SCENARIO_VALUES | METHOD_VALUES | {"jobs": NOT_A_COUNT}),
    "single": (lambda **k: gym.make("AoI/User-v0", **k), SCENARIO_VALUES | USER_VALUES),
    "markov": (lambda **k: gym.make("AoI/Markov-v0", **k), {"block_slots": NOT_A_COUNT}),
    "vector": (
        lambda **k: gym.make_vec("AoI/Channel-v0", **k),
        {"num_envs": NOT_A_COUNT, "max_episode_steps": NOT_A_COUNT, "autoreset_mode": ["Disabled"]},
    ),
    "parallel": (aoi_gym.parallel_env, USER_VALUES | {"max_episode_steps": NOT_A_COUNT}),
    "sb3": (
        aoi_gym.make_sb3_env,
        USER_VALUES | {"feedback": [], "num_envs": NOT_A_COUNT, "seed": [], "env_id": []},
    ),
    "as_policy": (lambda **k: aoi_gym.as_policy(abs, **k), {"history": [2.5], "env_id": []}),
    "theory": (lambda r=0.1, s=1: theory.exact_moments(Scenario(), r, s), {"r": [], "s": [1.5]}),
}


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("call", CALLS)
def test_arguments(call):
    function, wrong = CALLS[call]
    for name, values in wrong.items():
        for value in [*ALWAYS_WRONG, *values]:
            if name != "render_mode" or isinstance(value, str):  # Gymnasium itself needs a string
                with pytest.raises(InputError, match=name):
                    function(**{name: value})


def test_numpy_and_whole_floats_are_fine():
    assert Scenario(np.int32(7), 2.0, np.float32(0.5), np.float64(1)) == Scenario()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("analytc", "Did you mean 'analytic'"),
        ("", "unknown policy"),
        ("markov", "needs r and s"),
        ("markov:r=0.1,ss=1", "Did you mean 's'"),
        ("markov:r=0,5,s=1", "decimals take a point"),
        ("markov:r=nan,s=1", "r must be"),
        ("markov:r=0.1,r=0.2", "twice"),
        ("ata:p=0.1", "Allowed: none"),
        ("analytic:precision=0", "precision must be"),
        ("wait-and-go:H=2.5", "H must be"),
        ("wait-and-go:p=-1", "p must be"),
        ("threshold-aloha:treshold=3", "Did you mean 'threshold'"),
        ("threshold-aloha:threshold=1e99", "threshold must be"),
        ("jittered-frame:length=0", "length must be"),
        ("jittered-frame:window=2", "window must be"),
        ("jittered-frame:drift=inf", "drift must be"),
        ("schedule:idle=x", "idle must be"),
        ("markv:r=0.1,s=1", "Did you mean 'markov'"),
        ("absent.py:Name", "does not exist"),
        ("absent.py", "name the policy"),
        ("absent_module:Name", "cannot load"),
        ("json:JSONDecoder", "must be a subclass"),
        ("runs/absent", "no training run"),
        (abs, "as_policy"),
        (aoi_gym.Policy(), "must define act"),
    ],
)
def test_policies(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy)


@pytest.mark.parametrize("probabilities", [[], [[0.1]], [0.1, 2], [np.nan], ["x"], 0.5])
def test_tables(probabilities):
    with pytest.raises(InputError, match=r"table|probabilities"):
        TablePolicy(probabilities)


def test_a_mistyped_keyword_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'cluster_size'"):
        gym.make("AoI/Channel-v0", clustersize=3)
    with pytest.raises(InputError, match="Did you mean 'history'"):
        aoi_gym.parallel_env(histroy=3)
    with pytest.raises(InputError, match="Did you mean 'n_clusters'"):
        aoi_gym.sweep("aloha", clusters=[2])


SCENARIO_FLAGS = {
    "-N": "cluster",
    "-C": "clusters",
    "-w": "w",
    "-z": "z",
    "--erasure": "erasure",
    "--seed": "seed",
}
FLAGS = {
    "bench": ["--runs", "--slots", "--jobs", "--warmup", "--age-limit"],
    "solve": [],
    "reproduce": ["--runs", "--slots", "--jobs"],
    "render": ["--slots"],
    "train": [
        "--jobs",
        "--feedback",
        *(f"--{name.replace('_', '-')}" for name in OVERRIDES if name != "hints"),
    ],
}


@pytest.mark.parametrize("command", FLAGS)
def test_flags(cli, tmp_path, command):
    names = SCENARIO_FLAGS | {flag: flag[2:].split("-")[0] for flag in FLAGS[command]}
    for flag, name in names.items():
        for value in ("-3", "nan", "1e40", "many", ""):
            result = cli(command, f"{flag}", value, "--out", tmp_path / "out", status=2)
            assert name in result.stderr
            assert not result.stdout
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench -w 0,5", "Did you mean 0.5?"),
        ("bench -w 0.1,0,25", "Did you mean 0.25?"),
        ("bench -w 0,01", "Did you mean 0.01?"),
        ("bench --erasure 0,1", "Did you mean 0.1?"),
        ("solve -w 0,5", "decimals take a point"),
        ("bench -N 10,000", "thousands separator"),
        ("bench -z 1.5", "z must be a whole number from 1 to 8, got 1.5"),
        ("bench -N 1000 -C 101", "at most 100,000"),
        ("bench --jobs 2 --dask tcp://127.0.0.1:1", "only one of"),
        ("bench -N 101 -p analytic:precision=0.01", "no grid point"),
        ("reproduce -N 101 --out x", "<= 100, got 101"),
        ("bench -N 9 -C 11 -p ppo", "aoi-gym train -N 9 -C 11"),
        ("train --out x --feedback central --history 2", "history"),
        ("train --out x --feedback ack --markov", "feedback none"),
        ("train --out x --resume --overwrite", "only one of"),
    ],
)
def test_messages(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2).stderr


def test_a_huge_grid_is_refused(cli):
    sizes = ",".join(map(str, range(2, 200)))
    assert "at most 100,000 cells" in cli("bench", "-N", sizes, "-C", sizes, status=2).stderr
