"""The leaderboard's pages say what its results do, and those are of today's policies."""

import hashlib
import itertools
import json
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from aoi_gym import make_policy, suite
from aoi_gym.catalog.built_in import CHOOSING_RULES, OPEN_RULES
from aoi_gym.learned.shipped import FOLDER

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def page(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    import leaderboard_page

    return leaderboard_page


def test_the_tables_are_written_from_the_results(page):
    text = page.PAGE.read_text("utf-8")
    assert page.filled_in(text) == text


def test_every_learner_says_what_it_was_given(page):
    assert all(("hints" in row) != (row["policy"] in page.RULES) for row in page.load())


def test_every_rule_and_three_seeds_of_both_learners_are_entered(page):
    for version, tasks in suite.VERSIONS.items():
        names = {row["policy"] for row in page.load() if row["suite_version"] == version}
        levels = {task.feedback for task in tasks.values()}
        rules = {name for name in page.RULES if make_policy(name).feedback in levels}
        assert names >= rules - {
            "optimal",
            *CHOOSING_RULES,
            *(OPEN_RULES if version != "open" else ()),
        }
    for version, learner in itertools.product((2, "open"), (page.STOCK, page.OURS)):
        rows = [row for row in page.load() if row["suite_version"] == version]
        for task in suite.VERSIONS[version]:
            assert len(page.runs_of(rows, learner, task)) == 3


def test_the_scores_are_of_todays_tasks_and_shipped_files(page):
    for row in page.load():
        task = suite.VERSIONS[row["suite_version"]][row["task"]]
        expected = task.score(row["objective"]) if row["status"] == "scored" else 0
        assert row["score"] == pytest.approx(expected, rel=1e-5)  # the file keeps seven digits
        if task.version == 2 and row["score"]:  # no score is above 1 beyond noise
            assert row["score_ci95"][0] <= 1
        if row["policy_file"]:
            name, digest = row["policy_file"].split(" sha256:")
            assert hashlib.sha256((FOLDER / name).read_bytes()).hexdigest().startswith(digest)


def test_an_entry_is_added_under_its_name_and_replaces_its_earlier_rows(
    page, monkeypatch, tmp_path
):
    import leaderboard

    before, results = page.load(), Path(shutil.copy(page.RESULTS, tmp_path))
    monkeypatch.setattr(leaderboard, "RESULTS", results)
    monkeypatch.setattr(page, "RESULTS", results)
    monkeypatch.setattr(page, "PAGE", Path(shutil.copy(page.PAGE, tmp_path)))
    suite.run("aloha:p=0.05", version=2, jobs=1, out=tmp_path / "mine")
    for _ in range(2):
        arguments = ["add", str(tmp_path / "mine"), "--name", "my | rule"]
        assert CliRunner().invoke(leaderboard.main, arguments).exit_code == 0
    assert len(json.loads(results.read_text("utf-8"))["tasks"]) == len(before) + 5
    assert r"| my \| rule |" in page.PAGE.read_text("utf-8")
