"""The shipped policies, on the scoring stream, which training and selection never use."""

from dataclasses import replace

import pytest
from independent import PANELS

from aoi_gym import InputError, Scenario, evaluate, theory
from aoi_gym.agents import load_policy
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.learned.shipped import FOLDER
from aoi_gym.maintenance.retrain import recipes
from aoi_gym.suite import VERSIONS

every_panel = pytest.mark.parametrize(("clusters", "z"), PANELS)


def test_each_file_is_small_and_records_the_settings_that_made_it():
    assert set(FOLDER.glob("*.npz")) == set(recipes())
    for file, recipe in recipes().items():
        policy = load_policy(file)
        settings = TrainingSettings.from_dict(policy.origin["settings"])
        assert file.stat().st_size < 25_000
        assert (policy.config.scenarios, policy.kind) == (recipe.scenarios, recipe.kind)
        assert policy.origin["seed"] == settings.seed == recipe.seed


@pytest.mark.parametrize("size", [4, 10, 20, 32])
@pytest.mark.slow
def test_the_sense_network_for_any_size_comes_near_taking_turns(size):
    """Perfect turns, each repeated until it gets through, have the age (N + 1)/2 over 0.95."""
    scenario = Scenario(size, 1, w=1, erasure=0.05)
    result = evaluate("ppo-sense", scenario, 4, 5000, warmup=3000)
    assert result.objective < 1.15 * (size + 1) / 2 / 0.95
    assert result.note.startswith("it is the network for any size; it has the hint")
    assert result.policy_file.startswith("ppo-sense_open.npz")


@pytest.mark.parametrize("name", ["ppo-ack", "ppo-sense"])
def test_a_passive_user_gets_the_network_for_any_size_that_leaves_it_room(name):
    result = evaluate(name, Scenario(9), 8, 5000, warmup=5000)
    assert result.policy_file.startswith(f"{name}_open_passive.npz")
    assert "not checked" not in result.note
    assert result.ratio < 0.8


def test_a_network_is_left_out_where_it_has_not_been_checked():
    with pytest.raises(InputError, match=r"aoi-gym train -N 5 -C 1 -w 0.9 -z 1 --feedback ack"):
        evaluate("ppo-ack", Scenario(5, 1, w=0.9))
    with pytest.raises(InputError, match="no ppo-ack is shipped"):
        evaluate("ppo-ack", Scenario(4, 1, erasure=(0.1, 0.2)))


@every_panel
@pytest.mark.slow
def test_ppo_beats_the_paper_everywhere_and_keeps_up_with_wait_and_go(clusters, z):
    for tenths in range(1, 11):
        scenario = Scenario(7, clusters, tenths / 10, z)
        ppo, rival = (evaluate(name, scenario, 200, 5000) for name in ("ppo", "wait-and-go"))
        assert ppo.ratio < min(0.92, 1.01 * rival.ratio)
        if tenths == 5:
            assert (
                ppo.ratio <= {(2, 1): 0.835, (2, 2): 0.67, (4, 1): 0.78, (4, 2): 0.57}[clusters, z]
            )


@pytest.mark.parametrize(
    "scenario",
    [Scenario(3, 10, 0.05, 3), Scenario(40, 1, 1, 2, 0.5), Scenario(200, 3, 0.35, 1, 0.1)],
    ids=str,
)
@pytest.mark.slow
def test_the_general_policy_keeps_up_with_wait_and_go_far_from_the_paper(scenario):
    ppo, rival = (evaluate(name, scenario, 20, 40_000) for name in ("ppo", "wait-and-go"))
    assert ppo.policy_file.startswith("ppo_general.npz")
    assert ppo.objective < 1.01 * rival.objective


@pytest.mark.parametrize("name", VERSIONS[2])
@pytest.mark.slow
def test_each_task_of_suite_2_has_a_policy_that_keeps_up_with_its_best_rule(name):
    task = VERSIONS[2][name]
    task = replace(task, method=replace(task.method, runs=task.method.runs // 8))
    policy = f"ppo-{task.feedback}".removesuffix("-none")
    ppo, rule = (task.score(task.evaluate(x).objective) for x in (policy, task.reference_policy))
    assert ppo > 0.95 * rule


@every_panel
def test_ppo_markov_rediscovers_the_paper(clusters, z):
    scenario = Scenario(7, clusters, 0.5, z)
    result = evaluate("ppo-markov", scenario)
    assert result.params["s"] >= 0.95
    assert result.exact < 1.01 * theory.exact_optimum(scenario).objective


@every_panel
@pytest.mark.slow
def test_ppo_ack_keeps_up_with_slot_keeping_and_never_jams(clusters, z):
    scenario = Scenario(7, clusters, 0.5, z)
    assert "jam" not in evaluate("ppo-ack", scenario, slots=1_000_000).note
    ppo, rival = (evaluate(name, scenario, 800, 1500) for name in ("ppo-ack", "slot-keeping"))
    assert ppo.objective < 1.02 * rival.objective


@every_panel
def test_ppo_central_reaches_the_bound(clusters, z):
    result = evaluate("ppo-central", Scenario(7, clusters, 0.5, z), slots=5000)
    assert 0.999 < result.objective / result.lower_bound < (1.01 if z == 1 else 1.05)
