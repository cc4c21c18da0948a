"""Peers that copy a lone learner, so that it meets the consequences of its own habits.

The best reply to any fixed peers takes advantage of them: it sends again at once after a failure,
since they will not. When every user follows it, the channel jams. So these peers fit a multinomial
logistic regression to the learner's observations and actions, slot by slot, and act on that.
"""

import math
from dataclasses import dataclass
from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.compiler.pointers import as_record
from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, draw, policy_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, choosing, knowledge, members, shape_of
from aoi_gym.observations.features import RECIPE, make_features
from aoi_gym.observations.memory import look
from aoi_gym.observations.users import ObservationSettings, memory_floats, user_recipe
from aoi_gym.policies.protocol import CompiledPolicy
from aoi_gym.support.arrays import Floats

#: As `peers` names them.
IMITATORS = "imitators"
#: They learn within some dozens of slots, and start each episode at this logit.
_STEP_SIZE, _FIRST_LOGIT = 0.3, -2.0
#: Half of the time they start this much more eager, or the learner would never meet a jam.
_EAGERNESS = 3.0


@dataclass(eq=False)
class Imitators(CompiledPolicy):
    """They imitate the first user of their environment."""

    shown: ObservationSettings

    def __post_init__(self) -> None:
        self.feedback, self.history = self.shown.level.name, self.shown.history

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        features = self.shown.features(scenario)
        recipe = user_recipe(features, self.shown, scenario)
        floats = (2 + scenario.choices) * (len(features) + 1) + scenario.choices
        return PolicyKernel(_imitate, recipe, memory=memory_floats(self.shown), scratch=floats)


@policy_kernel
def _imitate(state: State, policy: PolicyState) -> None:
    num_envs, clusters, size = shape_of(state)
    recipe, choices = as_record(policy.settings, RECIPE), state.envs[0].choices
    width, floats = recipe.count + 1, len(policy.scratch) // num_envs
    for env in range(num_envs):
        # The learner's last features, a peer's, the weights and the probabilities of the choices.
        own, learner = policy.scratch[env * floats : (env + 1) * floats], env * clusters * size
        learners, peers = own[:width], own[width : 2 * width]
        probabilities, weights = own[-choices:], own[2 * width : -choices]
        if state.envs[env].slot == 0:
            weights[width - 1] = _EAGERNESS * (draw(state, policy, env, clusters * size) < 0.5)
        elif state.age[learner] and not state.fresh[learner]:
            _predict(weights, learners, probabilities)
            taken = state.last_choice[learner] if state.since_attempt[learner] == 1 else -1
            _fit(weights, learners, probabilities, taken)
        for user in members(env, clusters * size):
            state.sending[user] = 0
            if not state.age[user]:
                continue
            features = learners if user == learner else peers
            known = knowledge(state, env, user // size, user)
            look(known, state.envs[env], policy.memory[user], recipe)
            make_features(recipe, recipe.quantities, features)
            features[-1] = 1
            _predict(weights, features, probabilities)
            luck = draw(state, policy, env, user - learner)
            for choice in range(choices):
                if 0 <= luck < probabilities[choice]:
                    state.sending[user] = choosing(choice) if choices > 1 else 1
                luck -= probabilities[choice]


@helper
def _predict(weights: Floats, features: Floats, probabilities: Floats) -> None:
    total = 1.0
    for choice in range(len(probabilities)):
        logit = _FIRST_LOGIT
        for place in range(len(features)):
            logit += weights[choice * len(features) + place] * features[place]
        probabilities[choice] = math.exp(min(logit, 30.0))
        total += probabilities[choice]
    for choice in range(len(probabilities)):
        probabilities[choice] /= total


@helper
def _fit(weights: Floats, features: Floats, probabilities: Floats, taken: Any) -> None:
    """One step of normalised gradient descent. Silence is the choice −1."""
    norm = 1.0
    for place in range(len(features)):
        norm += features[place] ** 2
    for choice in range(len(probabilities)):
        step = _STEP_SIZE * ((taken == choice) - probabilities[choice]) / math.sqrt(norm)
        for place in range(len(features)):
            weights[choice * len(features) + place] += step * features[place]
