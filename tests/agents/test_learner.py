import naive
import numpy as np
import pytest
import torch

from aoi_gym import Scenario, TablePolicy
from aoi_gym.agents.actor import Actor, Layout
from aoi_gym.agents.policy_file import LearnedPolicy, load_policy
from aoi_gym.agents.training.learner import Learner
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.agents.training.tasks import training_task
from aoi_gym.agents.training.validation import validate
from aoi_gym.channel.block import Block
from aoi_gym.scoring.convergence import recovers_from_jam
from aoi_gym.seeds import Stream
from aoi_gym.theory.optimum import analytic_objective

KINDS = [("none", 0), ("none", 3), ("ack", 0), ("ack", 2), ("central", 0), ("markov", 0)]


@pytest.mark.parametrize(("kind", "history"), KINDS)
@pytest.mark.parametrize("size", [7, 40])
def test_exported_and_torch_policies_give_the_same_probabilities(kind, history, size, tmp_path):
    scenario = Scenario(size)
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


def test_difference_credit_is_the_cost_with_a_user_minus_the_cost_without_it():
    scenario = Scenario(3, 2, 0.4, 2, 0.2)
    settings, rng = make_settings(scenario, "none", copies=1), np.random.default_rng(0)
    task = training_task(settings)
    task.reset(0)
    start, sent = task.channel.ages_by_cluster()[0], (rng.random((300, 2, 3)) < 0.25).astype(int)
    lost = Block.silent(scenario, task.channel.keys, 0, 300).lost[0].T
    rewards = np.array([task.step(sending.reshape(-1)) for sending in sent])
    charged = (1 - rewards / (1 - settings.gamma)) * analytic_objective(scenario) / 6
    actual = naive.costs(scenario, *naive.play(sent, start, 1, lost))
    for user in range(6):
        others = np.arange(6).reshape(2, 3) != user
        active, passive = naive.play(sent * others, start, 1, lost)
        without = naive.costs(scenario, active * others, passive)
        np.testing.assert_allclose(charged[:, user], actual - without, rtol=1e-9)


def test_a_policy_that_jams_is_not_usable():
    def constant(logit):
        layout = Layout.of("ack", Scenario(), 0)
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
