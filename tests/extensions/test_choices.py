"""Attempts with a choice, queues and lost acknowledgements, against values from elsewhere."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import Extension, InputError, Policy, Scenario, as_policy, evaluate, rule, vector_env
from aoi_gym.extensions import BY_NAME, Trace
from aoi_gym.policies.protocol import CompiledPolicy

#: The extension, N, other fields, the threshold, the probability of each choice or of any, and F.
KNOWN = [
    ("multichannel:quality=0.9/0.5", 4, {}, 0, (0.3, 0.2), 6.9536),
    ("multichannel:quality=1/0.6/0.2", 9, {}, 0, 0.3, 12.9059),
    ("power-levels:levels=2", 10, {}, 0, 0.16, 14.5544),
    ("power-levels:levels=3", 10, {}, 0, 0.21, 10.62),
    ("mini-slots:window=16", 10, {}, 0, 1.0, 13.953),
    ("mini-slots:window=2", 100, {}, 159, (0.03, 0.05), 99.705),
    ("carrier-sense:length=10", 10, {}, 0, 0.04, 148.7482),
    ("queue:rate=0.2", 1, {"erasure": 0.5}, 0, 1.0, 6.2667),
    ("lost-acks:loss=0.5", 1, {}, 5, 1.0, 2.6667),
    ("lost-acks:loss=0.2", 8, {}, 14, 0.25, 14.338),
]
each_known = pytest.mark.parametrize(
    ("name", "size", "fields", "threshold", "p", "known"), KNOWN, ids=[x[0] for x in KNOWN]
)
TWO_CHANNELS = Scenario(4, 1, w=1, extension="multichannel:quality=0.9/0.5")


@rule(feedback="ack")
def from_threshold(user, threshold=0, p=0.0, first=-1.0):
    if first >= 0:
        user.choice = int(user.draw >= first)
    return p * (user.age >= threshold)


def actions_of(rng, is_ready, p, choices):
    each = np.broadcast_to(p if isinstance(p, tuple) else p / choices, choices)
    chosen = 1 + np.searchsorted(each.cumsum(), rng.random(is_ready.shape))
    return chosen * (chosen <= choices) * is_ready


@each_known
def test_a_rule_matches_the_known_age(name, size, fields, threshold, p, known):
    total, first = (sum(p), p[0] / sum(p)) if isinstance(p, tuple) else (p, -1.0)
    policy = from_threshold(threshold=threshold, p=total, first=first)
    result = evaluate(
        policy, Scenario(size, 1, w=1, extension=name, **fields), 20, 10**6 // size, warmup=5000
    )
    assert (result.objective, result.converged) == (pytest.approx(known, rel=0.01), True)


@each_known
def test_a_python_policy_matches_it(name, size, fields, threshold, p, known):
    class Twin(Policy):
        feedback = "ack"

        def act(self, view, rng):
            return actions_of(rng, view.age >= threshold, p, view.scenario.choices)

    scenario = Scenario(size, 1, w=1, extension=name, **fields)
    result = evaluate(Twin(), scenario, 2000 // size, 3000, warmup=1000)
    assert result.objective == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize(
    ("name", "size", "fields", "threshold", "p", "known"), [x for x in KNOWN if x[1] < 100]
)
def test_an_environment_matches_it(name, size, fields, threshold, p, known):
    envs = gym.make_vec(
        "AoI/Channel-v0",
        3000 // size,
        max_episode_steps=-1,
        cluster_size=size,
        n_clusters=1,
        w=1,
        extension=name,
        **fields,
    )
    seen, _ = envs.reset(seed=0)
    rng, rewards = np.random.default_rng(0), []
    for _ in range(3000):
        told = np.round(size * (1 + seen[:, :size]) / (1 - seen[:, :size]))
        seen, reward, *_ = envs.step(
            actions_of(rng, told >= threshold, p, envs.unwrapped.scenario.choices)
        )
        rewards.append(reward.mean())
    assert -np.mean(rewards[800:]) == pytest.approx(known, rel=0.01)


def test_whatever_does_not_choose_takes_each_choice_alike():
    class Coin(Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < 0.5

    untrained = as_policy(
        PPO("MlpPolicy", gym.make("AoI/User-v0", cluster_size=4, n_clusters=1), seed=0)
    )
    coins = as_policy(lambda seen: np.full(len(seen), 0.5), output="probabilities")
    known = 1 / (0.25 * 1.4 * 0.75**3)
    for policy in ("aloha:p=0.5", Coin(), untrained, coins):
        assert evaluate(policy, TWO_CHANNELS, 200, 1000, warmup=100).objective == pytest.approx(
            known, rel=0.02
        )


@pytest.mark.parametrize("env_id", ["AoI/User-v0", "AoI/Channel-v0"])
def test_a_network_that_chooses_is_compiled_saved_and_played_in_an_environment(env_id, tmp_path):
    model = PPO("MlpPolicy", env := gym.make(env_id, scenario=TWO_CHANNELS), seed=0)
    with torch.no_grad():
        model.policy.action_net.weight.zero_()
        model.policy.action_net.bias.view(-1, 3)[:] = torch.tensor([0.5, 0.3, 0.2]).log()
    aoi_gym.agents.save_policy(model, tmp_path / "agent.npz")
    for policy in (as_policy(model), aoi_gym.make_policy(tmp_path / "agent.npz")):
        assert isinstance(policy.for_scenario(TWO_CHANNELS).policy, CompiledPolicy)
        assert evaluate(policy, TWO_CHANNELS).objective == pytest.approx(6.9536, rel=0.01)
        with pytest.raises(InputError, match="has 2 choices"):
            evaluate(policy, Scenario(4, 1, extension="power-levels:levels=3"))
    in_torch = as_policy(lambda seen: model.predict(seen)[0], env=env)
    assert evaluate(in_torch, TWO_CHANNELS, 200, 500, warmup=50).objective == pytest.approx(
        6.9536, rel=0.02
    )
    env.reset(seed=0)
    act = aoi_gym.policy_actor(as_policy(model), env)
    actions = [(action := act(), env.step(action))[0] for _ in range(900)]
    assert np.bincount(np.ravel(actions)) / np.size(actions) == pytest.approx(
        [0.5, 0.3, 0.2], abs=0.05
    )


def test_a_user_sees_its_last_choice_and_how_each_has_fared():
    envs = vector_env(
        1, cluster_size=2, n_clusters=1, feedback="ack", period=3, extension="multichannel"
    )
    envs.reset(seed=0)
    for actions in ([1, 1], [2, 0], [0, 0], [0, 0]):
        seen = dict(zip(envs.feature_names, envs.step(np.array(actions))[0][0], strict=True))
    expected = {
        "last_choice0": 0,
        "last_choice1": 1,
        "fare0": -0.4,
        "fare1": 0.4,
        "choice0_due": 0,
        "choice1_due": 4,
    }
    assert {name: seen[name] for name in expected} == pytest.approx(expected)
    assert not any(
        "choice" in name for name in vector_env(1, extension="multichannel:quality=1").feature_names
    )


def test_a_choice_out_of_range_is_refused_and_changes_nothing():
    @rule
    def greedy(user):
        user.choice = 2
        return 0.5

    with pytest.raises(InputError, match=r"chooses 2(?s:.*)user.choice = 2"):
        evaluate(greedy, TWO_CHANNELS)
    env = gym.make("AoI/Channel-v0", scenario=TWO_CHANNELS)
    ages = env.reset(seed=0)[1]["age_active"]
    with pytest.raises(InputError, match="from 0 to 2, got 3"):
        env.step(np.array([0, 1, 3, 0]))
    assert np.array_equal(env.unwrapped.age_active, ages)


def test_peers_and_the_members_of_a_mix_choose_too():
    def on_channel(choice):
        return from_threshold(p=1.0, first=1.0 - choice)

    pair = Scenario(2, 1, w=1, extension="multichannel")
    assert (
        evaluate(aoi_gym.mix((on_channel(0), 1), (on_channel(1), 1)), pair, 2, 100).objective == 1
    )
    env = gym.make("AoI/User-v0", scenario=pair, peers=on_channel(1), render_mode="ansi")
    env.reset(seed=0)
    assert [env.step(action)[1] for action in (1, 2, 2, 1)] == [-1, -2, -3, -1]
    assert "choice  0110" in env.render()


@pytest.mark.parametrize("level", ["ack", "sense", "central"])
def test_nothing_that_a_learner_is_shown_tells_the_true_age_behind_lost_acknowledgements(level):
    """With none acknowledged, users that deliver see just what users on dead links do."""
    fields = {"cluster_size": 3, "n_clusters": 1, "feedback": level, "starts": "random"}
    untold, dead = (
        vector_env(4, extension=["lost-acks:loss=1", f"seen-link:good={good}"], **fields)
        for good in (1, 1e-12)
    )
    hidden = (
        "link_is_good",
        "link_is_good_log",
        "heard_delivery",
        "heard_garbled",
        "round_share",
        "garbled_share",
        "near_turn",
        "at_turn",
    )
    shown = slice(3) if level == "central" else [x not in hidden for x in untold.feature_names]
    assert np.array_equal(untold.reset(seed=0)[0][:, shown], dead.reset(seed=0)[0][:, shown])
    for actions in np.random.default_rng(0).random((60, untold.num_envs)) < 0.5:
        assert np.array_equal(untold.step(actions)[0][:, shown], dead.step(actions)[0][:, shown])
    assert untold.age_active.mean() < dead.age_active.mean() - 10


def test_a_rule_goes_by_what_it_was_told():
    sticky = "sticky-slot:period=15,patience=2"
    none, most = (
        evaluate(sticky, Scenario(churn=0.001, extension=f"lost-acks:loss={x}"), 10, 5000)
        for x in (0, 0.9)
    )
    assert most.objective > 1.5 * none.objective


#: Each shipped extension, set to do nothing where it can be.
IDLE = [
    "battery:harvest=1",
    "seen-link:good=1",
    "lost-acks:loss=0",
    "carrier-sense:length=1",
    Trace(np.zeros((3, 4))),
]
COLLIDING = ["capture", "channels", "multichannel", "power-levels", "mini-slots"]


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "channels")) for x in BY_NAME]
)
def test_an_extension_that_does_nothing_leaves_any_other_as_it_is(name):
    first = Trace(np.eye(4)) if name == "trace" else name
    others = [
        x
        for x in IDLE
        if not str(x).startswith(name) and not (name == "queue" and "carrier" in str(x))
    ]
    alone, beside = (
        evaluate("aloha:p=0.3", Scenario(4, 1, w=1, extension=each), 2, 500, warmup=9)
        for each in ([first], [first, *others])
    )
    assert alone.run_objectives == beside.run_objectives


@pytest.mark.parametrize("pair", list(itertools.combinations(COLLIDING, 2)))
def test_two_that_decide_collisions_are_refused(pair):
    with pytest.raises(InputError, match="only one of the extensions"):
        Scenario(extension=pair)


def test_an_extension_can_give_feedback_of_its_own_and_pose_a_conflict_graph():
    class Line(Extension):
        state = {"neighbours_sent": "none"}

        def delivers(self, user, others):
            return self.neighbours(user, others) == 0

        def end(self, user, others):
            user.neighbours_sent = self.neighbours(user, others)

        def neighbours(self, user, others):
            count = 0
            for other in others:
                count += abs(other.index - user.index) == 1
            return count

    scenario = Scenario(3, 1, w=1, extension=Line())
    assert evaluate("aloha:p=0.5", scenario).objective == pytest.approx((4 + 8 + 4) / 3, rel=0.01)
    envs = vector_env(1, scenario=scenario)
    envs.reset(seed=0)
    assert envs.step(np.array([1, 0, 1]))[0][
        :, envs.feature_names.index("neighbours_sent")
    ].tolist() == [0, 2, 0]


def test_a_delivery_never_makes_the_receivers_copy_older():
    class Ancient(Extension):
        def begin(self, user):
            user.packet_age = 0 if user.slot % 4 == 0 else 50

    assert evaluate("aloha:p=1", Scenario(1, 1, w=1, extension=Ancient()), 2, 400).objective == 2.5
