"""A model of stable-baselines3 or sb3-contrib as a policy."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.adapters.acting import AgentPolicy, sample_choices
from aoi_gym.adapters.inputs import FrameStack, Normaliser, Step
from aoi_gym.adapters.interface import Interface
from aoi_gym.adapters.saved_models import SavedModel
from aoi_gym.adapters.training_env import Training, definer_of, is_from, library_name
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.controllers import could_be_a_controllers, could_be_ranked
from aoi_gym.observations.features import CLIP_UNITS, FEATURES, shaped
from aoi_gym.observations.users import ObservationSettings, could_be_a_users
from aoi_gym.policies.protocol import Prepared
from aoi_gym.support.arrays import Array, Features, Floats
from aoi_gym.support.checks import InputError

_WRAPPER_CURE = (
    "Give as_policy the env_id, feedback, history, observation, period, hints, normalizer and "
    "frame_stack of its training, or a function that does what any other wrapper did"
)
_NORMALISER_CURE = (
    "Pass as_policy(model, normalizer=PATH) with the file from VecNormalize.save, or "
    "normalizer=False if it had norm_obs=False"
)
_PLAIN_PARTS = {
    "pi_features_extractor": "stable_baselines3.FlattenExtractor",
    "mlp_extractor": "stable_baselines3.MlpExtractor",
}
_PLAIN_DISTRIBUTIONS = [
    f"stable_baselines3.{x}Distribution" for x in ("Categorical", "MultiCategorical", "Bernoulli")
]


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
        self.network = network = model.policy if self._is_known else model
        self._gives_distribution = self._is_known and hasattr(network, "get_distribution")
        self._is_value_based = hasattr(model, "exploration_rate") or hasattr(network, "q_net")
        self._is_value_based |= hasattr(network, "quantile_net")
        lstm = getattr(network, "lstm_actor", None) if self._is_known else None
        hidden = [] if lstm is None else [np.zeros((lstm.num_layers, lstm.hidden_size), np.float32)]
        super().__init__(interface, steps, 2 * hidden)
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

    def _prepared(self, scenario: Scenario) -> Prepared:
        self._check_fits(scenario)
        prepared = super()._prepared(scenario)
        if self._trained_period not in (None, self.interface.shown.period):
            return prepared.noting(f"trained with period={self._trained_period:g}")
        return prepared

    def _layers(self) -> list[Any] | None:
        network = self.network
        if not (self._gives_distribution and is_from(type(network), "stable_baselines3")):
            return None
        from aoi_gym.adapters.torch_modules import is_untouched

        parts = [getattr(network, name, None) for name in _PLAIN_PARTS]
        if [library_name(type(part)) for part in parts] != list(_PLAIN_PARTS.values()):
            return None
        if library_name(type(network.action_dist)) not in _PLAIN_DISTRIBUTIONS:
            return None
        layers = [network.mlp_extractor.policy_net, network.action_net]
        return layers if is_untouched(network) else None

    def _check_fits(self, scenario: Scenario) -> None:
        observed, actions = self.interface.spaces(scenario, self.trained_in or scenario)
        seen = self.network.observation_space
        misfit = f"does not fit {self.interface} with {scenario}"
        if self.network.action_space != actions:
            raise InputError(
                f"the model acts in {self.network.action_space}, which {misfit}, where the "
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
            if not could_be_observed(newest, self.interface, self.trained_in or scenario):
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
        if self.interface.name == "Markov" or not self._gives_distribution:
            return self._predicted(inputs, observations), state
        probabilities, state = self._probabilities(inputs, observations, state)
        if self.interface.name == "Channel" and probabilities.ndim == 2:
            return rng.random(probabilities.shape) < probabilities, state
        return sample_choices(probabilities, rng), state

    def _predicted(self, inputs: Array, observations: Features) -> Array:
        """On `AoI/Markov-v0` a draw that all users share would be a common signal."""
        known = {
            "state": self._memory.get("own state"),
            "episode_start": self._memory.get("fresh"),
            "deterministic": self._is_value_based or self.interface.name == "Markov",
            "action_masks": self._masks and self._masks(observations),
        }
        taken = {name: value for name, value in known.items() if name in self._keywords}
        answer = self.network.predict(self._shaped(inputs), **taken)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(
                "a model's predict must return (actions, state), as in stable-baselines3. "
                "For any other, pass as_policy a function"
            )
        if not self._is_known:
            self._memory["own state"] = answer[1]
        return np.asarray(answer[0])

    def _shaped(self, inputs: Array) -> Array:
        return inputs.reshape(len(inputs), *self.network.observation_space.shape)

    def _probabilities(
        self, inputs: Array, observations: Features, state: list[Array]
    ) -> tuple[Floats, list[Array]]:
        import torch

        network, inputs = self.network, self._shaped(inputs)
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
        shape = (len(observations), self.network.action_net.out_features)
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


def could_be_observed(observations: Array, interface: Interface, scenario: Scenario) -> bool:
    """False for observations that a wrapper has changed."""
    if interface.name == "Markov":
        return bool((observations == 1).all())
    if interface.is_ranked:
        return could_be_ranked(observations, scenario)
    if interface.name == "User":
        return could_be_a_users(observations, interface.shown.observation)
    return could_be_a_controllers(observations, scenario)


def checked_against_last_inputs(training: Training, model: Any, has_period: bool) -> Training:
    """For a model that may have been moved to another environment since it was made."""
    if training.scenario is None or not training.shown.get("period"):
        return training
    # `set_env` and `load` with an environment drop the last batch, but keep the last episodes.
    episodes = getattr(model, "ep_info_buffer", None) or [{}]
    period = episodes[-1].get("period", training.shown["period"])
    last = replace(training, shown=training.shown | {"period": period})
    if getattr(model, "_last_obs", None) is None or _shows_its_period(last, model):
        return last
    if has_period:
        return replace(training, scenario=None, shown=training.shown | {"period": None})
    raise InputError(
        f"the model was made with period={training.shown['period']:g}, but nothing shows that its "
        "training ended with that. Give as_policy the last period, or the last environment as env="
    )


def _shows_its_period(training: Training, model: Any) -> bool:
    """The first feature gives k, and that must give the mark that is near the period."""
    assert training.scenario is not None
    seen = getattr(model, "_last_original_obs", None)  # from before any normaliser
    seen = model._last_obs if seen is None else seen
    settings = ObservationSettings.from_keywords(**training.shown)
    names, period = settings.feature_names(training.scenario), settings.period
    if seen.shape[1:] != (len(names),):
        return False
    seen = seen[seen.any(axis=1)]  # an empty seat shows zeros
    if settings.observation == "periodic":
        units, unit, most = seen[:, 0] / FEATURES[names[0]].scale + 1, period, 3
    else:
        units, unit, most = seen[:, 0] + 1, user_unit(training.scenario), CLIP_UNITS
    since_attempt, seen = (units * unit)[units < most], seen[units < most]
    whole = np.round(since_attempt).astype(int)
    if not len(seen) or not np.allclose(since_attempt, whole, 1e-5, 1e-3):
        return False
    if "since_attempt_near" not in names:  # under a part of its period, every k would be a multiple
        return bool(np.gcd.reduce(whole) == 1)
    mark = FEATURES["since_attempt_near"]
    expected = [mark.scale * shaped(k, mark.form, mark.pivot, period) for k in whole]
    return np.allclose(seen[:, names.index("since_attempt_near")], expected, 0, 1e-5)
