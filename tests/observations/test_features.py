"""The table of features."""

import numpy as np
import pytest

from aoi_gym import Scenario, View, vector_env
from aoi_gym.model.levels import LEVELS
from aoi_gym.observations.features import FEATURES, recipe_for
from aoi_gym.observations.users import ObservationSettings
from aoi_gym.policies.observing import Observer


@pytest.mark.parametrize(
    ("name", "lowest"),
    [("gap3", "none"), ("news_past", "none"), ("won", "ack"), ("backlog_log", "sense")],
)
def test_a_feature_is_refused_below_its_level(name, lowest):
    for level in LEVELS.values():
        if level.covers(LEVELS[lowest]):
            assert recipe_for([FEATURES[name]], level, 10)["count"] == 1
        else:
            with pytest.raises(ValueError, match=f"feedback {level.name} does not know"):
                recipe_for([FEATURES[name]], level, 10)


def test_a_users_observation_is_what_the_manual_says():
    scenario = Scenario(2, 2, erasure=(0.25, 0), arrival=0.5)  # the unit is 4
    facts = {"since_attempt": 2, "age": 100, "gaps": [6], "packet_age": 4, "heard": 2}
    view = View(**{name: np.array([value]) for name, value in facts.items()})
    (found,) = Observer(ObservationSettings(LEVELS["sense"], history=1), scenario, 1).observe(view)
    clipped = [7, 60 / 68]
    expected = [-0.5, 0, *clipped, 0.5, 0, 1 / 3, *clipped, -1, -1, 1, -0.5]
    assert found == pytest.approx(expected)


def test_the_open_observation_shows_a_long_jam_as_no_worse_than_an_age_of_1000():
    scenario = Scenario(3, 1, smallest=2, resize=0.01)
    settings = ObservationSettings(LEVELS["ack"], observation="open")
    found = Observer(settings, scenario, 3).observe(View(age=np.array([999, 1000, 10**6])))
    column = settings.feature_names(scenario).index("age_log_capped")
    assert found[:, column] == pytest.approx(np.arcsinh([999, 1000, 1000]) - 3)


@pytest.mark.parametrize(
    ("feedback", "mark", "marked"),
    [("ack", "own_period_due", list(range(16, 51))), ("sense", "at_own_period", [16, 32, 48])],
)
def test_a_user_that_lets_its_own_period_pass_sees_the_mark_again(feedback, mark, marked):
    env = vector_env(
        1,
        cluster_size=1,
        n_clusters=1,
        w=1,
        feedback=feedback,
        observation="open",
        hints=True,
        starts="random",
    )
    column = env.feature_names.index(mark)
    env.reset(seed=0)
    shown = [env.step(np.array([slot == 0], int))[0][0, column] for slot in range(50)]
    assert (np.flatnonzero(shown) + 1).tolist() == marked
