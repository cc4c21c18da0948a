"""A model keeps the last batch that it trained on, which shows what it was last given."""

from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.adapters.interface import Interface
from aoi_gym.adapters.training_env import Training
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.controllers import could_be_a_controllers
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.features import CLIP_UNITS, FEATURES, shaped
from aoi_gym.observations.ranking import could_be_ranked
from aoi_gym.observations.users import could_be_a_users
from aoi_gym.support.arrays import Array
from aoi_gym.support.errors import InputError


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
    if getattr(model, "num_timesteps", None) == 0 or _shows_its_period(training, model):
        return training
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
    seen = getattr(model, "_last_obs", None) if seen is None else seen
    settings = ObservationSettings.from_keywords(**training.shown)
    names, period = settings.feature_names(training.scenario), settings.period
    if seen is None or seen.shape[1:] != (len(names),):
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
