import naive
import numpy as np
import pytest
import torch
from recording import UNEQUAL, draws

from aoi_gym import Policy, Scenario, TablePolicy, evaluate, observe
from aoi_gym.agents import kinds
from aoi_gym.agents.actor import Actor
from aoi_gym.agents.policy_file import LearnedPolicy, load_policy
from aoi_gym.agents.training.learner import Learner
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.agents.training.tasks import training_task
from aoi_gym.agents.training.validation import validate
from aoi_gym.scoring.convergence import recovers_from_jam
from aoi_gym.seeds import Stream
from aoi_gym.theory.optimum import analytic_objective

KINDS = [
    ("none", 0),
    ("none", 3),
    ("ack", 0),
    ("ack", 2),
    ("sense", 1),
    ("central", 0),
    ("markov", 0),
]


@pytest.mark.parametrize(("kind", "history"), KINDS)
@pytest.mark.parametrize("scenario", [Scenario(40), UNEQUAL], ids=str)
def test_exported_and_torch_policies_give_the_same_probabilities(kind, history, scenario, tmp_path):
    small = {"copies": 4, "rollout_steps": 30, "learning_rate": 0.05}
    learner = Learner(make_settings(scenario, kind, history=history, **small))
    learner.improve()
    LearnedPolicy(learner.actor(), kind, history, scenario, {}).save(tmp_path / "policy.npz")
    actor, seen = load_policy(tmp_path).actor, learner.model.rollout_buffer.observations
    inputs = seen[:, : actor.layout.inputs]

    def torch_chance(action):
        actions = torch.full((len(seen),), action)
        return (
            learner.network.evaluate_actions(torch.as_tensor(seen), actions)[1]
            .exp()
            .detach()
            .numpy()
        )

    if kind == "markov":
        expected, found = (
            learner.network.outputs(torch.as_tensor(seen)).detach(),
            actor.outputs(inputs),
        )
    elif kind == "central":
        expected = np.column_stack([torch_chance(action) for action in range(actor.layout.outputs)])
        found = actor.choice_chances(inputs)
    else:
        expected, found = torch_chance(1), actor.transmit_chances(inputs)
    assert np.ptp(found) > 1e-3
    np.testing.assert_allclose(found, expected, atol=2e-6)


@pytest.mark.parametrize(("kind", "history"), KINDS[:4])
def test_the_actor_cannot_see_what_the_critic_sees(kind, history):
    learner = Learner(make_settings(Scenario(), kind, history=history, copies=2, rollout_steps=20))
    learner.improve()
    seen = torch.as_tensor(learner.model.rollout_buffer.observations)
    changed = seen.clone()
    changed[:, 2 * (1 + (kind == "ack")) + history :] += 1
    assert torch.equal(learner.network.outputs(seen), learner.network.outputs(changed))
    assert not torch.equal(
        learner.network.predict_values(seen), learner.network.predict_values(changed)
    )


@pytest.mark.parametrize("scenario", [Scenario(4, 2, 0.4, 2, 0.2), UNEQUAL], ids=str)
def test_difference_credit_is_the_cost_with_a_user_minus_the_cost_without_it(scenario):
    settings, rng = make_settings(scenario, "none", copies=1), np.random.default_rng(0)
    task = training_task(settings)
    task.reset(0)
    start, sent = task.channel.ages_by_cluster()[0], (rng.random((300, 2, 4)) < 0.25).astype(int)
    drawn = draws(task.channel, 300)
    rewards = np.array([task.step(sending.reshape(-1)) for sending in sent])
    charged = (1 - rewards / (1 - settings.gamma)) * analytic_objective(scenario) / 8
    actual = naive.costs(scenario, *naive.play(sent, start, 1, *drawn))
    for user in range(8):
        others = np.arange(8).reshape(2, 4) != user
        active, passive = naive.play(sent * others, start, 1, *drawn)
        without = naive.costs(scenario, active * others, passive)
        np.testing.assert_allclose(charged[:, user], actual - without, rtol=1e-9)


def test_a_policy_that_jams_is_not_usable():
    def constant(logit):
        layout = kinds.KINDS["ack"].layout(Scenario(), 0)
        shapes = [(layout.inputs, 1), (1, 1), (1, 1)]
        layers = [(np.zeros(shape, np.float32), np.float32([logit])) for shape in shapes]
        actor = Actor(layout, layers, np.zeros((2, layout.bins), np.float32))
        return LearnedPolicy(actor, "ack", 0, Scenario(), {})

    assert validate(constant(-2), 0)[1]
    assert not validate(constant(5), 0)[1]


@pytest.mark.parametrize(("when_old", "recovers"), [(0.25, True), (0.95, False)])
def test_a_jam_that_ordinary_runs_never_meet_is_found(when_old, recovers):
    table = TablePolicy([0] * 15 + [0.25] * 120 + [when_old], "ack").plan(Scenario()).policy
    assert recovers_from_jam(table, Scenario(), 7.6, 2000, 0, Stream.VALIDATION) == recovers


@pytest.mark.parametrize(
    ("kind", "history", "scenario"),
    [("none", 2, UNEQUAL), ("sense", 1, UNEQUAL), ("ack", 0, Scenario(3, 1, erasure=0.4))],
    ids=["none", "sense", "ack table"],
)
def test_a_compiled_actor_scores_like_its_numpy_twin(kind, history, scenario):
    class Stepped(Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < actor.transmit_chances(observe(view))

    rng, layout = np.random.default_rng(0), kinds.KINDS[kind].layout(scenario, history)
    shapes = [(layout.inputs, 40), (40, 40), (40, 1)]
    layers = [
        (
            np.float32(rng.normal(0, 0.7, shape) / shape[0] ** 0.5),
            np.full(shape[1], -1.2 * (shape[1] == 1), np.float32),
        )
        for shape in shapes
    ]
    offsets = np.float32(rng.normal(0, 0.7, (len(layout.binned_inputs), layout.bins)))
    offsets[-1, : layout.bins // 16] -= 2  # so that it matters who has delivered
    actor, Stepped.feedback, Stepped.history = Actor(layout, layers, offsets), kind, history
    compiled = evaluate(LearnedPolicy(actor, kind, history, scenario, {}), scenario, 100, 1500)
    stepped = evaluate(Stepped(), scenario, 200, 1000, warmup=300)
    assert compiled.attempts == pytest.approx(stepped.attempts, rel=0.015)
    assert compiled.objective == pytest.approx(
        stepped.objective, abs=np.ptp(compiled.ci95) + np.ptp(stepped.ci95)
    )


def test_a_restored_learner_has_the_saved_weights_and_moments():
    settings = make_settings(Scenario(2, 1), "none", copies=2, rollout_steps=8)
    first, second = Learner(settings), Learner(settings, rollouts_done=1)
    first.improve()
    second.restore(saved := first.state())
    assert saved.keys() == second.state().keys()
    assert all(np.array_equal(saved[name], values) for name, values in second.state().items())


def test_training_restarts_each_copy_in_turn():
    learner = Learner(make_settings(Scenario(), "ack", copies=40, rollout_steps=2, restart_every=2))
    learner.improve()
    channel = learner.model.env.task.channel
    channel.active[:] = 10**6
    learner.improve()
    assert (channel.active.max(axis=1) < 10**6).tolist() == [True, False] * 20
