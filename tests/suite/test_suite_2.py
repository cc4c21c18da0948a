"""The second suite: churn, jammed starts, a fixed window and a score against the lower bound."""

import json
from dataclasses import replace

import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, lower_bound, rule, suite
from aoi_gym.catalog.names import find_policy
from aoi_gym.suite.protocol import SuiteMethod

TASKS = suite.VERSIONS[2]


def shortened(name, runs=8):
    task = TASKS[name]
    return replace(task, method=replace(task.method, runs=runs, slots=task.method.slots // 4))


def score(task, policy, seed=0):
    return task.score(task.evaluate(policy, seed).objective)


@pytest.fixture
def short_suite(monkeypatch):
    versions = {
        version: {
            name: replace(task, method=replace(task.method, runs=2, slots=400, warmup=100))
            for name, task in tasks.items()
        }
        for version, tasks in suite.VERSIONS.items()
    }
    monkeypatch.setattr("aoi_gym.suite.running.VERSIONS", versions)


def test_suite_2_is_the_default_with_churn_and_a_frozen_bound():
    assert suite.TASKS is suite.VERSIONS[suite.VERSION] is TASKS
    for task in TASKS.values():
        assert task.scenario.churn == 1 / (100 * task.scenario.cluster_size)
        assert task.reference == pytest.approx(lower_bound(task.scenario))
        assert task.score(4**task.scenario.z * task.reference) == pytest.approx(0.25)


@rule(feedback="ack")
def panics(user):
    return 1.0 if user.gain > 100 else 0.2 * (user.gain > 15)


class PanicsInPython(Policy):
    feedback = "ack"

    def act(self, view, rng):
        return (view.gain > 100) | (view.gain > 15) & (rng.random(len(view.gain)) < 0.2)


@pytest.mark.parametrize("policy", [panics, PanicsInPython()], ids=["compiled", "Python"])
def test_every_other_run_starts_jammed(policy):
    scenario = Scenario(w=1)
    costs = SuiteMethod(8, 200, warmup=0).evaluate(find_policy(policy), scenario).run_objectives
    assert np.median(costs[1::2]) > 200
    assert np.median(costs[::2]) < 30


def test_a_better_policy_gets_a_better_score_from_always_sending_to_the_best():
    task = shortened("sense/paper")
    ladder = [f"aloha:p={p}" for p in (1, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1)]
    ladder += ["wait-and-go:H=8,p=0.25", "threshold-aloha:threshold=16,p=0.27", "sticky-slot"]
    scores = [score(task, policy) for policy in ladder]
    assert 0 < scores[0] < 0.002
    assert scores == sorted(set(scores))
    assert scores[-1] < score(shortened("central/paper"), "whittle") < 1


@rule(feedback="ack", memory=1)
def keeps_its_slot(user, period=14, leave=0.0002):
    if user.fresh or user.since_attempt == 1:
        stays = user.delivered and user.draw >= leave
        share = user.draw / leave if user.delivered else user.draw
        user.memory[0] = period if stays else user.since_attempt + int(share * period)
    return user.since_attempt >= user.memory[0]


def test_a_rule_that_can_lock_in_scores_alike_on_every_seed_and_as_a_users_copy():
    task = TASKS["ack/paper"]
    results = [
        task.evaluate(policy, seed)
        for policy in ("slot-keeping:period=14,leave=0.0002", keeps_its_slot)
        for seed in range(3)
    ]
    mean = np.mean([result.objective for result in results])
    for result in results:
        assert abs(result.objective - mean) < np.ptp(result.ci95) < 0.02 * mean


@rule(memory=1)
def keeps_the_starts_clock(user, forgets=False):
    """Users that shared this clock would leave the passive user five slots in fourteen."""
    if user.fresh and forgets:
        user.memory[0] = int(user.draw * 14)
    user.memory[0] += 1
    return 0.0 if user.memory[0] % 14 < 5 else 0.13


def test_the_start_is_no_common_clock():
    task = shortened("none/paper", runs=64)
    keeps, forgets = (score(task, keeps_the_starts_clock(forgets=x)) for x in (False, True))
    assert keeps == pytest.approx(forgets, rel=0.015)


@pytest.mark.usefixtures("short_suite")
def test_a_policy_that_starves_someone_is_scored_with_its_note():
    rows = suite.run("aloha:p=1", version=2, jobs=1).tasks
    assert {row["status"] for row in rows} == {"scored"}
    assert all(0 < row["score"] < 0.1 for row in rows)
    assert "an age grows without bound" in rows[0]["note"]


@pytest.mark.usefixtures("short_suite")
def test_every_file_names_its_version_and_two_versions_never_mix(cli, tmp_path):
    flags = ["suite", "-p", "whittle", "--jobs", 1, "--out", tmp_path]
    cli(*flags)
    for file in (tmp_path / "suite.json", *tmp_path.glob("cells/*.json")):
        assert json.loads(file.read_text())["suite_version"] == 2
    assert "suite_version" in (tmp_path / "suite.csv").read_text()
    assert all("Suite 2" in (tmp_path / f"suite.{kind}").read_text() for kind in ("md", "tex"))
    before = (tmp_path / "suite.json").read_text()
    said = cli(*flags, "--suite-version", "open", "-p", "aloha", status=2).stderr
    assert "made with suite 2 (now open)" in said
    assert (tmp_path / "suite.json").read_text() == before
    rows = json.loads(before)["tasks"]
    rows[0]["suite_version"] = "open"
    with pytest.raises(InputError, match="one version"):
        suite.Report(rows)


@pytest.mark.parametrize("version", [0, 1, 3, "2", True, None, [2]])
def test_an_unknown_version_is_refused(version):
    with pytest.raises(InputError, match="version must be 2 or 'open'"):
        suite.run("aloha", version=version)


@pytest.mark.parametrize("name", suite.VERSIONS[2])
def test_every_other_run_of_every_task_starts_jammed(name):
    task = suite.VERSIONS[2][name]
    task = replace(task, method=replace(task.method, runs=4, slots=1, warmup=0))
    scenario = task.scenario
    costs = np.array(task.evaluate(aoi_gym.TablePolicy([0])).run_objectives)
    ages = (costs / scenario.w) ** (1 / scenario.z)
    assert min(ages[1::2]) - max(ages[::2]) > 15 * task.scenario.cluster_size


@pytest.mark.parametrize(
    ("extension", "period"), [("mini-slots", 16), ("power-levels:levels=2", 9)]
)
def test_a_tasks_period_leaves_a_spare_seat_unless_choices_settle_who_wins(extension, period):
    task = suite.task(Scenario(16, 1, w=1, extension=extension), "ack")
    assert task.learning_settings["period"] == period
