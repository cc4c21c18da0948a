"""The shipped policies, on the scoring stream, which training and selection never use."""

import pytest
from independent import PANELS

from aoi_gym import Scenario, evaluate, theory
from aoi_gym.agents import load_policy
from aoi_gym.agents.shipped import FOLDER
from aoi_gym.agents.shipped.retrain import recipes
from aoi_gym.agents.training.settings import Settings

every_panel = pytest.mark.parametrize(("clusters", "z"), PANELS)


def test_each_file_is_small_and_records_the_recipe_that_made_it():
    assert set(FOLDER.glob("*.npz")) == set(recipes())
    for file, settings in recipes().items():
        policy = load_policy(file)
        assert file.stat().st_size < 10_000
        assert (policy.origin["command"], policy.origin["seed"]) == (
            settings.command(),
            settings.seed,
        )
        assert Settings.from_dict(policy.origin["settings"]) == settings
        assert (policy.scenario, policy.kind) == (settings.scenario, settings.kind)


@every_panel
def test_ppo_beats_the_paper_everywhere_and_keeps_up_with_wait_and_go(clusters, z):
    for tenths in range(1, 11):
        scenario = Scenario(7, clusters, tenths / 10, z)
        ppo, rival = (evaluate(name, scenario, 64, 30_000) for name in ("ppo", "wait-and-go"))
        assert ppo.ratio < min(0.92, 1.01 * rival.ratio)
        if tenths == 5:
            assert (
                ppo.ratio <= {(2, 1): 0.835, (2, 2): 0.70, (4, 1): 0.78, (4, 2): 0.59}[clusters, z]
            )


@every_panel
def test_ppo_markov_rediscovers_the_paper(clusters, z):
    scenario = Scenario(7, clusters, 0.5, z)
    result = evaluate("ppo-markov", scenario)
    assert result.params["s"] >= 0.95
    assert result.exact < 1.01 * theory.exact_optimum(scenario).objective


@every_panel
def test_ppo_ack_beats_threshold_aloha_and_never_jams(clusters, z):
    scenario = Scenario(7, clusters, 0.5, z)
    result = evaluate("ppo-ack", scenario, slots=1_000_000)
    assert result.converged
    assert result.ci95[1] < evaluate("threshold-aloha", scenario).ci95[0]


@every_panel
def test_ppo_central_reaches_the_bound(clusters, z):
    result = evaluate("ppo-central", Scenario(7, clusters, 0.5, z), slots=5000)
    assert 0.999 < result.objective / result.lower_bound < (1.01 if z == 1 else 1.05)
