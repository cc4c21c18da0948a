"""The examples, and the Python in the README and the docs, run and print what they say.

The comment beside each `print` lists what it gives.
"""

import inspect
import re
import runpy
import sys
from dataclasses import replace
from functools import partial, partialmethod
from pathlib import Path

import pytest
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import suite
from aoi_gym.catalog import names as registry

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
#: The learners take minutes, and some need TorchRL.
QUICK_EXAMPLES = sorted(
    file for file in ROOT.glob("examples/*.py") if not file.stem.endswith(("ppo", "paper", "train"))
)
VALUE = r"True|False|-?\d+(?:\.\d+)?"


def run_and_check(source, name, names):
    def remember(*values):
        printed.setdefault(inspect.currentframe().f_back.f_lineno, []).extend(map(str, values))

    printed, lines = {}, source.splitlines()
    names["print"] = remember
    exec(compile(source, name, "exec"), names)
    for number, texts in printed.items():
        line = lines[number - 1]
        said = re.findall(VALUE, line.partition("  # ")[2])
        found = re.findall(VALUE, " ".join(texts))
        assert len(said) == len(found) > 0, (line, found)
        if line.endswith("when fully trained"):  # a page's training is cut short here
            is_score = "score" in line
            assert float(found[0]) > 0
            assert (float(found[0]) < float(said[0])) == is_score
            continue
        for one, other in zip(said, found, strict=True):
            # A learner's result varies with the processor, and its comment says "about".
            allowed = 0.1 if "# about" in line else 0.01
            assert one == other or float(other) == pytest.approx(float(one), rel=allowed), (
                line,
                found,
            )


@pytest.mark.parametrize("example", QUICK_EXAMPLES, ids=lambda path: path.name)
def test_example(example, monkeypatch):
    monkeypatch.setattr(sys, "argv", [str(example)])
    run_and_check(example.read_text("utf-8"), str(example), {"__name__": "__main__"})


@pytest.mark.slow
def test_the_one_file_learner_learns_in_a_short_run():
    task = suite.VERSIONS[2]["sense/unequal"]
    task = replace(task, method=replace(task.method, runs=8))
    policy = runpy.run_path(str(ROOT / "examples" / "cleanrl_ppo.py"))["train"](task, 1_200_000)
    assert task.evaluate(policy).objective < task.evaluate("wait-and-go:H=2,p=0.6").objective


@pytest.mark.slow
def test_the_small_paper_writes_all_that_its_page_takes_in(tmp_path, monkeypatch):
    monkeypatch.setattr(aoi_gym, "sweep", partial(aoi_gym.sweep, jobs=1))
    example = runpy.run_path(str(ROOT / "examples" / "small_paper.py"))
    rule = example["cool_first"](threshold=8, heat=0.3, p=0.4)
    found = example["write_paper"](tmp_path, steps=1_500_000, slots=4000, rule=rule)
    clean = {row["policy"]: row for row in aoi_gym.load_results(tmp_path) if not row["erasure"]}
    seeds = clean["PPO"]["seed_objectives"]
    assert found.ratio == pytest.approx(sum(seeds) / 3 / clean["cool-first"]["objective"])
    assert clean["PPO"]["objective"] < clean["ALOHA"]["objective"]
    page = (tmp_path / "paper.tex").read_text()
    assert f"PPO has {found.ratio:.2f} times" in page
    for name in re.findall(r"\\(?:input|includegraphics\S*)\{(\w+)\}", page):
        assert (tmp_path / f"{name}.tex").exists() != (tmp_path / f"{name}.pdf").exists()
    assert "PPO beside ALOHA" in (tmp_path / "table_vs_erasure.tex").read_text()


def learn_briefly(model, learn, total_timesteps, *arguments, **keywords):
    rollout = model.n_steps * model.n_envs
    return learn(model, min(total_timesteps, 2 * rollout), *arguments, **keywords)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.setattr(PPO, "learn", partialmethod(learn_briefly, PPO.learn))
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for snippet in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        run_and_check(snippet, page.name, names)
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists()
        if heading:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert heading in [
                re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
            ]


PROBLEMS = re.findall(
    r"\| `(-N .*?)` \|.* = ([\d.]+) \|", (ROOT / "docs/problems.md").read_text("utf-8")
)


@pytest.mark.parametrize(("flags", "known"), PROBLEMS)
def test_a_posed_problem_gives_its_known_answer(cli_json, flags, known, monkeypatch):
    monkeypatch.chdir(ROOT)
    (row,) = cli_json("bench", "-C", 1, "-w", 1, *flags.split(), "--jobs", 1)["results"]
    assert row["converged"]
    assert row["objective"] == pytest.approx(float(known), rel=0.01)
