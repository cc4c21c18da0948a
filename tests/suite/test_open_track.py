"""The open track: its frozen tasks, its held-out ones, and its rules."""

import re
from dataclasses import replace

import pytest

from aoi_gym import InputError, Scenario, rule, suite
from aoi_gym.baselines.sticky_slot import sticky_slot
from aoi_gym.suite import running

TRACK = suite.VERSIONS["open"]
SHIFTING = Scenario(32, 1, 1, 1, 0.05, smallest=3, resize=1 / 2000)
SCENARIOS = {
    "shifting": SHIFTING,
    "paper": Scenario(14, 2, 0.5, 1, smallest=2, resize=1 / 2000),
    "lossy": Scenario(24, 1, 1, 2, 0.2, burst=0.8, smallest=3, resize=1 / 2000),
    "legacy": SHIFTING,
    "large": Scenario(96, 1, 1, 1, 0.05, smallest=12, resize=1 / 6000),
}


def shortened(task, runs=24, slots=10_000):
    return replace(task, method=replace(task.method, runs=runs, slots=slots))


@pytest.fixture
def short_track(monkeypatch):
    short = {name: shortened(task, 8, 500) for name, task in TRACK.items()}
    monkeypatch.setattr(running, "VERSIONS", {"open": short})


def test_it_has_five_scenarios_at_ack_and_at_sense():
    wanted = {f"{level}/{name}": x for level in ("ack", "sense") for name, x in SCENARIOS.items()}
    assert {name: task.scenario for name, task in TRACK.items()} == wanted
    assert TRACK["ack/legacy"].reference == TRACK["sense/shifting"].reference


@pytest.mark.parametrize(
    ("name", "controller"),
    [("shifting", "max-age"), ("large", "max-age"), ("paper", "max-age:idle_after=4")],
)
def test_a_controller_scores_one(name, controller):
    task = shortened(TRACK[f"sense/{name}"], runs=128 if name == "paper" else 24)
    found = replace(task, name="any").evaluate(controller)
    assert task.score(found.objective) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("policy", "most"), [("eca", 27), ("open-turns", 17), ("aloha-qt", 15.5), ("open-queue", 8)]
)
@pytest.mark.slow
def test_the_open_rules_reach_their_marks(policy, most):
    assert shortened(TRACK["sense/shifting"]).evaluate(policy).ci95[1] < most


def test_held_out_tasks_are_played_by_the_entry_for_shifting(short_track, tmp_path):
    asked = []

    def entrant(task):
        asked.append(task.name)
        return [sticky_slot(period=len(task.name) * 3 + seed, patience=2) for seed in range(2)]

    report = suite.run(entrant, "ack", version="open", jobs=1, out=tmp_path)
    rows = {row["task"]: row for row in report.tasks if row["run"] == "seed1"}
    assert asked == ["ack/shifting", "ack/paper", "ack/lossy"]
    assert rows["ack/large"]["params"] == rows["ack/shifting"]["params"]
    assert [group["users"] for group in rows["ack/legacy"]["groups"]] == [24, 8]
    assert report.arrays("ack")["entrant"].shape == (2, 5)
    assert report.arrays("ack")["entrant"].all()
    assert suite.run(entrant, "ack", version="open", jobs=1, out=tmp_path).tasks == report.tasks


def test_a_held_out_task_tunes_nothing_and_tells_no_size():
    @rule
    def one_in_n(user):
        return 1 / user.cluster_size

    large = shortened(TRACK["ack/large"], 8, 2000)
    assert large.evaluate("eca").params == shortened(TRACK["ack/shifting"]).evaluate("eca").params
    assert large.evaluate(one_in_n).attempts > 2 * large.evaluate("aloha:p=0.0104").attempts


@pytest.mark.parametrize("make", ["make_env", "make_sb3_env", "vector_env", "parallel_env"])
def test_only_the_other_tasks_hand_out_environments(make):
    env = getattr(TRACK["sense/paper"], make)()
    assert not any(re.search("turns_ahead|own_period", x) for x in env.unwrapped.feature_names)
    assert "turns_ahead" in getattr(TRACK["sense/paper"], make)(hints=True).unwrapped.feature_names
    assert "period" not in TRACK["ack/paper"].learning_settings
    with pytest.raises(InputError, match="held out"):
        getattr(TRACK["sense/legacy"], make)()


def test_the_command_scores_a_lower_level_at_ack_and_draws_the_sizes(short_track, cli, tmp_path):
    flags = ("suite", "--suite-version", "open", "--jobs", 1, "-p")
    assert "The open track, feedback ack" in cli(*flags, "aloha", "--out", tmp_path).stdout
    cli("report", tmp_path, "--out", tmp_path / "again")
    assert (tmp_path / "again" / "age_vs_size.png").exists()
    assert "needs feedback 'central'" in cli(*flags, "max-age", status=2).output
    assert "no tasks at the level" in cli(*flags, "aloha", "--level", "none", status=2).output
