"""A model of stable-baselines3 or sb3-contrib as a policy."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.adapters.acting import AgentPolicy, sample_choices
from aoi_gym.adapters.inputs import FrameStack, Normaliser, Step
from aoi_gym.adapters.interface import Interface
from aoi_gym.adapters.last_inputs import could_be_observed
from aoi_gym.adapters.libraries import definer_of, is_from, library_name
from aoi_gym.adapters.saved_models import SavedModel
from aoi_gym.adapters.training_env import Training
from aoi_gym.model.levels import NONE
from aoi_gym.model.scenario import Scenario
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.policies.observing import observations_by_k
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.surroundings import evaluation_mode
from aoi_gym.policies.table import table_plan
from aoi_gym.support.arrays import Array, Features, Floats
from aoi_gym.support.errors import InputError

_WRAPPER_CURE = (
    "Give as_policy the env_id, feedback, history, observation, period, normalizer and "
    "frame_stack of its training, or a function that does what any other wrapper did"
)
_NORMALISER_CURE = (
    "Pass as_policy(model, normalizer=PATH) with the file from VecNormalize.save, or "
    "normalizer=False if it had norm_obs=False"
)
_PLAIN_PARTS = {
    "pi_features_extractor": "stable_baselines3.FlattenExtractor",
    "mlp_extractor": "stable_baselines3.MlpExtractor",
    "action_dist": "stable_baselines3.CategoricalDistribution",
}


class ModelPolicy(AgentPolicy):
    def __init__(
        self,
        model: Any,
        interface: Interface,
        steps: list[Step],
        masks: Callable[..., Any] | None,
        training: Training,
        declared_raw: bool,
    ) -> None:
        # Another library's model, or one with a `predict` of its own, is asked through that.
        self._is_known = _acts_as_stable_baselines3(model)
        self._network = network = model.policy if self._is_known else model
        self._gives_distribution = self._is_known and hasattr(network, "get_distribution")
        self._is_value_based = hasattr(model, "exploration_rate") or hasattr(network, "q_net")
        self._is_value_based |= hasattr(network, "quantile_net")
        lstm = getattr(network, "lstm_actor", None) if self._is_known else None
        hidden = [] if lstm is None else [np.zeros((lstm.num_layers, lstm.hidden_size), np.float32)]
        super().__init__(interface, steps, 2 * hidden)
        self.memoryless &= self._is_known
        self._masks = masks
        self._trained_period = training.shown.get("period")
        self._keywords = list(inspect.signature(network.predict).parameters)
        is_maskable = "action_masks" in self._keywords
        if is_maskable and masks is None:
            raise InputError(
                "a maskable model acts differently without its masks. Pass as_policy(model, "
                "masks=FUNCTION), from a batch of observations to the actions that are allowed"
            )
        if masks is not None and not is_maskable:
            raise InputError("masks is for a MaskablePPO model, and this one takes none")
        self._normaliser = next((step for step in steps if isinstance(step, Normaliser)), None)
        # A model keeps the last batch that it trained on, which shows what a wrapper did to it.
        self._last_inputs = None if self._normaliser else getattr(model, "_last_obs", None)
        self._had_normaliser = getattr(model, "_last_original_obs", None) is not None
        holds_one = getattr(model, "_vec_normalize_env", None) is not None
        is_unknown = self._last_inputs is None and not (
            self._normaliser or holds_one or declared_raw
        )
        is_off_policy = hasattr(model, "buffer_size")  # which keeps such a batch in any case
        if self._had_normaliser and is_unknown and not is_off_policy:
            raise InputError(f"the model was trained under VecNormalize. {_NORMALISER_CURE}")
        if self._normaliser and self._normaliser.moments.count < 1 and self._had_normaliser:
            raise InputError(f"the model's VecNormalize is a new one. {_NORMALISER_CURE}")

    def _settled(self, scenario: Scenario) -> Plan:
        self._check_fits(scenario)
        is_table = (
            self._interface == Interface("User", ObservationSettings(NONE)) and not scenario.is_wide
        )
        if is_table and self.memoryless and (self._gives_distribution or self._is_value_based):
            plan = table_plan(scenario, self._table(scenario))
        else:
            plan = super()._settled(scenario)
        if self._trained_period not in (None, self._interface.shown.period):
            return plan.noting(f"trained with period={self._trained_period:g}")
        return plan

    def _table(self, scenario: Scenario) -> Array:
        """Its probability of sending at each k, where it sees nothing else."""
        observations = observations_by_k(scenario)
        inputs = self._inputs(observations, np.ones(len(observations), np.bool_))
        with evaluation_mode(self):
            if self._gives_distribution:
                return self._probabilities(inputs, observations, [])[0][:, 1]
            return self._predicted(inputs, observations)

    def _layers(self) -> list[Any] | None:
        network = self._network
        if not (self._gives_distribution and is_from(type(network), "stable_baselines3")):
            return None
        from aoi_gym.adapters.plain_networks import is_untouched

        parts = [getattr(network, name, None) for name in _PLAIN_PARTS]
        if [library_name(type(part)) for part in parts] != list(_PLAIN_PARTS.values()):
            return None
        layers = [network.mlp_extractor.policy_net, network.action_net]
        return layers if is_untouched(network) else None

    def _check_fits(self, scenario: Scenario) -> None:
        task = self._interface.task(scenario)
        observed, actions = task.observation_space, task.action_space
        seen, misfit = (
            self._network.observation_space,
            f"does not fit {self._interface} with {scenario}",
        )
        if self._network.action_space != actions:
            raise InputError(
                f"the model acts in {self._network.action_space}, which {misfit}, where the "
                f"actions are {actions}. {_WRAPPER_CURE}"
            )
        frames = int(np.prod([step.frames for step in self._steps if isinstance(step, FrameStack)]))
        wanted = [np.tile(getattr(observed, end), frames) for end in ("low", "high")]
        bounds = [np.ravel(getattr(seen, end, ())) for end in ("low", "high")]
        is_unbounded = self._normaliser is not None and np.isinf(bounds).all()
        # VecFrameStack repeats each bound where it tiles the observations.
        if np.shape(bounds) != np.shape(wanted) or not (
            is_unbounded
            or np.array_equal(bounds, wanted)
            or (frames > 1 and np.array_equal(np.sort(bounds), np.sort(wanted)))
        ):
            raise InputError(f"the model observes {seen}, which {misfit}. {_WRAPPER_CURE}")
        if self._last_inputs is not None:
            newest = self._last_inputs.reshape(len(self._last_inputs), frames, -1)[:, -1]
            if not could_be_observed(newest, self._interface, scenario):
                cure = _NORMALISER_CURE if self._had_normaliser else _WRAPPER_CURE
                raise InputError(f"what the model saw last in training {misfit}. {cure}")

    def _actions(
        self,
        inputs: Array,
        observations: Features,
        state: list[Array],
        scenario: Scenario,
        rng: np.random.Generator,
    ) -> tuple[Any, list[Array]]:
        if self._interface.name == "Markov" or not self._gives_distribution:
            return self._predicted(inputs, observations), state
        probabilities, state = self._probabilities(inputs, observations, state)
        if self._interface.name == "Channel":
            return rng.random(probabilities.shape[:2]) < probabilities.reshape(
                *probabilities.shape[:2], -1
            )[..., -1], state
        return sample_choices(probabilities, rng), state

    def _predicted(self, inputs: Array, observations: Features) -> Array:
        """On `AoI/Markov-v0` a draw that all users share would be a common signal."""
        known = {
            "state": self._memory.get("own state"),
            "episode_start": self._memory.get("fresh"),
            "deterministic": self._is_value_based or self._interface.name == "Markov",
            "action_masks": self._masks and self._masks(observations),
        }
        taken = {name: value for name, value in known.items() if name in self._keywords}
        answer = self._network.predict(self._shaped(inputs), **taken)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(
                "a model's predict must return (actions, state), as in stable-baselines3. "
                "For any other, pass as_policy a function"
            )
        if not self.memoryless:
            self._memory["own state"] = answer[1]
        return np.asarray(answer[0])

    def _shaped(self, inputs: Array) -> Array:
        return inputs.reshape(len(inputs), *self._network.observation_space.shape)

    def _probabilities(
        self, inputs: Array, observations: Features, state: list[Array]
    ) -> tuple[Floats, list[Array]]:
        import torch

        network, inputs = self._network, self._shaped(inputs)
        with torch.no_grad():
            tensor = network.obs_to_tensor(inputs)[0]
            if state:
                hidden = tuple(
                    torch.as_tensor(x).to(tensor).swapaxes(0, 1).contiguous() for x in state
                )
                found, hidden = network.get_distribution(
                    tensor, hidden, tensor.new_zeros(len(tensor))
                )
                state = [part.swapaxes(0, 1).cpu().numpy() for part in hidden]
            elif self._masks is not None:
                found = network.get_distribution(tensor, self._checked_masks(observations))
            else:
                found = network.get_distribution(tensor)
        parts = getattr(found, "distributions", None) or found.distribution
        probabilities = (
            torch.stack([p.probs for p in parts], dim=1) if isinstance(parts, list) else parts.probs
        )
        return probabilities.cpu().double().numpy(), state

    def _checked_masks(self, observations: Features) -> Array:
        assert self._masks is not None
        masks = np.asarray(self._masks(observations), dtype=np.bool_)
        shape = (len(observations), self._network.action_net.out_features)
        if masks.shape[:1] != shape[:1] or masks.size != np.prod(shape):
            raise InputError(f"masks must return shape {shape}, got shape {masks.shape}")
        return masks.reshape(shape)


def _acts_as_stable_baselines3(model: Any) -> bool:
    """Whether its `predict` is that library's, all the way down to its network's distribution."""
    network = getattr(model, "policy", None)
    definers = [definer_of(network, "predict"), definer_of(network, "_predict")]
    if not isinstance(model, SavedModel):
        definers.append(definer_of(model, "predict"))
    return all(is_from(kind, "stable_baselines3", "sb3_contrib") for kind in definers)
