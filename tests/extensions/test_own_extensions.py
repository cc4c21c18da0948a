"""A user's extension works wherever a scenario does, or is refused with the cause."""

import copy
import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import aoi_gym
from aoi_gym import Extension, InputError, Policy, Scenario, evaluate, sweep, vector_env
from aoi_gym.agents import load_policy, train
from aoi_gym.extensions import Battery, Source
from aoi_gym.support.settings import ENV_NAMES

SMALL = {"cluster_size": 3, "n_clusters": 1}
QUICK = {"runs": 2, "slots": 300}


class Restated(Extension):
    """Reads its settings from the scenario, so that it is compiled once for them all."""

    def delivers(self, user, others):
        return len(others) < user.capacity and user.draw >= self.loss(user)

    def loss(self, user):
        return user.price / 10

    def cost(self, user):
        return np.log(user.age) if user.n_clusters == 1 else float(user.age > 6)


@settings(max_examples=8)
@given(st.integers(2, 5), st.integers(1, 2), st.integers(1, 2), st.sampled_from([0, 1, 4]))
def test_an_extension_that_restates_the_fields_scores_as_they_do(size, clusters, capacity, price):
    shared = {"w": 1, "z": capacity, "capacity": capacity, "price": price, "churn": 0.01}
    penalty = "log" if clusters == 1 else "deadline:6"
    fields = Scenario(size, clusters, erasure=price / 10, penalty=penalty, **shared)
    result = evaluate(
        "aloha:p=0.3", Scenario(size, clusters, extension=Restated(), **shared), slots=40_000
    )
    assert result.objective == pytest.approx(evaluate("aloha:p=0.3", fields, 1, 1).exact, rel=0.01)


class Secretive(Extension):
    state = {"hidden": None, "heard_of": "ack", "plain": "none"}

    def begin(self, user):
        user.hidden, user.plain = user.draws[0], user.index + 10 * user.cluster
        user.heard_of += user.slot % 2


def test_each_level_sees_its_own_state_and_nobody_what_is_hidden():
    class Looks(Policy):
        def act(self, view, rng):
            seen.update(set(vars(view)) & set(Secretive.state))
            return np.zeros(view.since_attempt.shape, bool)

    scenario = Scenario(2, 2, extension=Secretive())
    both = {"plain", "heard_of"}
    for Looks.feedback, expected in {"none": {"plain"}, "ack": both, "central": both}.items():
        seen = set()
        evaluate(Looks(), scenario, 1, 5, warmup=0)
        assert seen == expected
    with pytest.raises(InputError, match="reads hidden, which the extension hides"):
        evaluate(aoi_gym.rule(feedback="sense")(lambda user: user.hidden), scenario)
    with pytest.raises(InputError, match="reads heard_of, which takes feedback='ack'"):
        evaluate(aoi_gym.rule(lambda user: user.heard_of), scenario)


def test_visible_state_reaches_every_kind_of_learner():
    fields = {"cluster_size": 2, "extension": Secretive()}
    envs, plain = (
        vector_env(1, observation="basic", starts="random", **fields),
        np.array([0, 1, 10, 11]),
    )
    seen = dict(zip(envs.feature_names, envs.reset(seed=0)[0].T, strict=True))
    assert list(seen)[2:] == ["since_attempt_log", "plain", "plain_log"]
    assert (seen["plain"], seen["plain_log"]) == (
        pytest.approx(plain),
        pytest.approx(np.asinh(plain)),
    )
    whole = gym.make("AoI/Channel-v0", **fields).reset(seed=0)[0]
    assert whole[5:] == pytest.approx([*(plain / (1 + plain)), 0, 0, 0, 0])
    rows = vector_env(1, feedback="central", starts="random", **fields).reset(seed=0)[0]
    assert sorted(rows[1, 6:8]) == pytest.approx([4 * 10 / 11, 4 * 11 / 12])


@pytest.mark.parametrize("env_id", ENV_NAMES)
def test_every_id_plays_it_alone_in_a_vector_and_after_pickling(env_id):
    fields = {**SMALL, "extension": [Battery(harvest=0.3), Source(), "capture"]}
    one, many = gym.make(env_id, render_mode="ansi", **fields), gym.make_vec(env_id, 2, **fields)
    one.reset(seed=1)
    many.reset(seed=0)
    many.action_space.seed(0)
    for step in range(30):
        one, many = (
            (pickle.loads(pickle.dumps(one)), copy.deepcopy(many)) if step == 9 else (one, many)
        )
        actions = many.action_space.sample()
        assert one.step(actions[1])[1] == pytest.approx(many.step(actions)[1][1])
    assert "battery:size=2" in one.render()


def test_an_attempt_that_may_not_happen_leaves_no_trace():
    envs = vector_env(
        50, price=1, reward="vector", starts="random", extension=Battery(size=1, harvest=0.1)
    )
    envs.reset(seed=0)
    attempts = [-envs.step(np.ones(700, int))[1][:, 2].mean() for _ in range(200)]
    assert np.mean(attempts) == pytest.approx(0.1, rel=0.03)
    assert envs.simulator.channel.state.since_attempt.mean() == pytest.approx(10, rel=0.1)


def test_an_edited_extension_is_scored_again_and_a_file_runs_none(tmp_path, cli_json):
    source = "import aoi_gym\nclass Mute(aoi_gym.Extension):\n share = 0.5\n"
    source += " def may_send(self, user): return user.draw {} self.share\n"
    file, out = tmp_path / "mine.py", tmp_path / "out"
    flags = ["-p", "aloha:p=0.2", "--extension", f"{file}:Mute:share=0.25,0.75", "--out", out]
    for sign, shares in (("<", [0.25, 0.75]), (">", [0.75, 0.25])):
        file.write_text(source.format(sign))
        rows = cli_json("bench", *flags, "--slots", 5000, "--jobs", 1)["results"]
        assert [row["attempts"] / 1.4 for row in rows] == pytest.approx(shares, rel=0.03)
    assert (rows[0]["note"], rows[0]["extension"][0]["name"]) == ("it ignores extension", "Mute")
    assert len(list((out / "superseded").iterdir())) == 2
    file.unlink()
    assert aoi_gym.load_results(out) == json.loads(json.dumps(rows))
    assert (out / "objective_vs_extension.png").exists()
    edited = rows[0]["extension"][0] | {"digest": "another"}
    with pytest.raises(InputError, match="holds none of its code"):
        evaluate("aloha", Scenario(extension=edited))


def test_workers_play_an_extension_that_has_no_module():
    class Local(Extension):
        def may_send(self, user):
            return user.since_attempt > 9

    here, there = (sweep(["aloha", "ata"], extension=Local(), jobs=n, **QUICK) for n in (1, 2))
    assert here == there


def test_a_policy_is_trained_under_one_and_notes_another(tmp_path):
    scenario = Scenario(**SMALL, extension=Battery(harvest=0.2))
    train(tmp_path, scenario, feedback="ack", steps=200_000, validations=1)
    policy = load_policy(tmp_path)
    assert "--extension battery:size=2,harvest=0.2" in policy.origin["command"]
    assert "trained" not in evaluate(policy, scenario, **QUICK).note
    other = Scenario(**SMALL, extension=[Secretive(), Battery(harvest=0.3)])
    assert "harvest=0.2" in evaluate(policy, other, **QUICK).note
    with pytest.raises(InputError, match="observes charge"):
        evaluate(policy, Scenario(**SMALL))


def declared(**members):
    return type("Mine", (Extension,), members)


@pytest.mark.parametrize(
    ("extension", "message"),
    [
        (declared(may_sent=lambda self, user: True), "'may_sent'. Did you mean 'may_send'"),
        (declared(delivers=lambda self, user: True), r"delivers\(self, user, others\)"),
        (declared(state={"age": "none"}), "'age' clashes"),
        (declared(state={"x": "all"}), "unknown level of x"),
        ([Battery(), Battery()], "both have the state 'charge'"),
        ([Source(), Restated()], "only one"),
        (Battery(sise=3), "no parameter 'sise'. Did you mean 'size'"),
        (Battery(harvest="much"), "harvest must be a number"),
        ("batery", "Did you mean 'battery'"),
        (declared(cost=lambda self, user: np.inf), "Mine.cost returns a cost that is not finite"),
        (declared(cost=lambda self, user: user.aeg), "Did you mean age"),
        (declared(may_send=lambda self, user: np.random.rand() < 0.5), "use user.draw"),  # noqa: NPY002
        (declared(may_send=lambda self, user: None), "can end without a value"),
        (
            declared(cost=lambda self, user: 1 / (30 - user.slot) ** 2),
            r"ZeroDivision(?s:.*)30 - user",
        ),
    ],
)
def test_a_mistake_is_named(extension, message):
    with pytest.raises(InputError, match=message):
        evaluate("aloha", Scenario(extension=extension), **QUICK)


def test_a_method_that_sets_what_it_may_not_is_refused():
    class Ages(Extension):
        def end(self, user):
            user.age = 1

    class Counts(Extension):
        state = {"count": None}

        def delivers(self, user, others):
            user.count += 1
            return True

    with pytest.raises(InputError, match="end sets age"):
        Scenario(extension=Ages())
    env = gym.make("AoI/Channel-v0", extension=Counts())
    env.reset()
    with pytest.raises(InputError, match=r"Counts\.delivers changes the user's state"):
        env.step(np.ones(14, int))


def test_a_method_that_is_compiled_otherwise_than_python_plays_it_is_refused():
    class Unset(Extension):
        def may_send(self, user):
            if user.age < 3:
                allowed = True
            return allowed

    with pytest.raises(
        InputError, match=r"in Python, though not when compiled(?s:.*)return allowed"
    ):
        vector_env(1, extension=Unset()).reset()


@pytest.mark.parametrize("field", [{"penalty": np.log}, {"erasure": np.zeros((9, 7))}])
def test_a_function_or_a_trace_in_a_field_points_to_extensions(field):
    with pytest.raises(InputError, match=r"aoi_gym\.Extension"):
        Scenario(**field)
