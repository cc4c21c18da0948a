"""Our learner's rollouts and updates, with no validation, in calls that every release has."""

from collections.abc import Callable

import aoi_gym


def trainer(feedback: str, steps: int) -> Callable[[], object]:
    from aoi_gym.agents.training.learner import new_learner
    from aoi_gym.agents.training.settings import make_settings

    settings = make_settings(aoi_gym.Scenario(), feedback, steps=steps)
    learner = new_learner(settings)
    return lambda: [learner.improve() for _ in range(settings.rollouts)]
