import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from aoi_gym import Scenario, evaluate, sweep
from aoi_gym.catalog.built_in import READY_POLICIES
from aoi_gym.reports import figures, plots
from aoi_gym.reports.scores import Score, rank_of
from aoi_gym.reports.text_tables import TextTable
from aoi_gym.scoring.method import Method

NAME = "[a]_b&c%$#{}~^\\ <i>|*é*日"


@pytest.fixture
def drawn(monkeypatch):
    """The figures by name, in place of their files."""
    found = {}
    monkeypatch.setattr(
        figures, "save", lambda figure, stem: found.update({stem.name: figure}) or []
    )
    return found


def test_f_is_drawn_against_what_was_swept_and_what_did_not_converge_is_marked(drawn):
    names = ("ata", "jittered-frame:length=9,window=0.7,drift=0.4")
    scores = [
        Score(name, evaluate(name, Scenario(size), slots=5000))
        for name in names
        for size in (4, 6, 8)
    ]
    plots.write_plots(Path(), scores)
    assert {name for name in drawn if "_vs_" in name} == {"objective_vs_N"}
    (panel,) = drawn["objective_vs_N"].axes
    lines = {line.get_label(): line for line in panel.get_lines()}
    np.testing.assert_array_equal(
        lines["ata"].get_xydata(),
        [(4, np.nan), (6, scores[1][1].objective), (8, scores[2][1].objective)],
    )
    assert list(lines["not converged"].get_xdata()) == [4]
    assert tuple(panel.collections[0].get_segments()[-1][:, 1]) == scores[2].result.ci95
    assert names[1] in [line.get_label() for line in drawn["attempt_chance"].axes[0].get_lines()]
    assert drawn["tradeoff"].axes[0].get_xlabel() == "mean active age"


def test_twenty_lines_differ_by_more_than_colour():
    styles = figures.line_styles({f"policy {number}": "none" for number in range(20)}).values()
    assert len({(style["marker"], style["fillstyle"]) for style in styles}) == 20


def test_no_two_built_in_policies_share_a_colour():
    styles = figures.line_styles(dict.fromkeys(READY_POLICIES, "none")).values()
    assert len({style["color"] for style in styles}) == len(READY_POLICIES)


def test_a_users_name_stays_text_in_both_tables(tmp_path):
    table = TextTable("N=7", ["policy", "F"], [[NAME, "±1"]])
    assert r"| \[a\]\_b\&c%\$\#{}\~^\\ \<i\>\|\*é\*日 | ±1 |" in table.markdown()
    assert r"{[}a{]}\_b\&c\%\$\#\{\}\textasciitilde{}" in table.latex()
    assert r"{*}\'{e}{*}(U+65E5) & $\pm$1 \\" in table.latex()
    if shutil.which("pdflatex"):
        document = rf"\documentclass{{article}}\begin{{document}}{table.latex()}\end{{document}}"
        (tmp_path / "paper.tex").write_text(document)
        subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, check=True)


def test_report_redraws_chosen_policies_without_simulating(cli, tmp_path, monkeypatch, drawn):
    sweep(
        ["aloha", "ata", "markov:r=0.1,s=1", "markov:r=0.2,s=1"],
        arrival=[0.5, 1],
        slots=2000,
        jobs=1,
        out=tmp_path,
    )
    monkeypatch.delattr(Method, "evaluate")
    printed = cli("report", tmp_path, "-p", "Aloha", "-p", "markov").stdout
    printed = "".join(line for line in printed.splitlines() if "sweep(" not in line)
    assert ("markov:r=0.2,s=1" in printed, "ata" in printed) == (True, False)
    assert len(drawn["objective_vs_arrival"].legends[0].get_texts()) == 4
    assert (tmp_path / "results.md").read_text().count("| aloha | none |") == 2
    assert "Did you mean 'aloha'" in cli("report", tmp_path, "-p", "alhoa", status=2).stderr


def test_report_reads_a_version_1_folder(cli, tmp_path, drawn):
    cli("report", Path(__file__).parents[1] / "stored" / "v1" / "tuned-sweep", "--out", tmp_path)
    assert "objective_vs_erasure" in drawn
    assert (tmp_path / "results.tex").read_text().count(r"threshold{-}aloha & ack") == 2


def has_ink_at_an_edge(pixels):
    edges = (pixels[:2], pixels[-2:], pixels[:, :2], pixels[:, -2:])
    return any(edge[..., :3].min() < 200 for edge in edges)


@pytest.mark.parametrize("settings", [{}, {"erasure": 0.2, "arrival": 0.5}], ids=str)
def test_nothing_runs_off_the_channels_picture(settings):
    env = gym.make("AoI/Channel-v0", render_mode="rgb_array", **settings)
    env.reset(seed=0)
    env.step(np.zeros(14))
    assert not has_ink_at_an_edge(env.render())


def test_nothing_runs_off_a_figure_with_many_long_labels(tmp_path):
    result = evaluate("aloha", slots=2000)
    labels = [f"{'W' * 40}/{'long folder name/' * (count % 4)}{count}" for count in range(24)]
    scores = [Score(label, result) for label in labels]
    plots.write_panels(tmp_path / "figure", {"title": scores}, [plots.draw_attempt_probabilities])
    assert not has_ink_at_an_edge(np.asarray(Image.open(tmp_path / "figure.png")))


def made_up(label, low, high, **fields):
    """A real result, with another interval."""
    result = evaluate("aloha", slots=2000)
    return Score(label, replace(result, objective=(low + high) / 2, ci95=(low, high), **fields))


def test_rows_whose_intervals_overlap_are_marked_as_tied():
    scores = [
        made_up("best", 1, 2),
        made_up("overlaps the next", 3, 5),
        made_up("overlaps both", 4, 7),
        made_up("overlaps the one before", 6, 8),
        made_up("worst", 9, 10),
        made_up("as good to five digits", 10.00001, 10.00001),
        made_up("at another level", 0, 20, feedback="ack"),
        made_up("not converged", 0, 20, converged=False),
    ]
    ranks = [rank_of(result, scores) for _, result in scores]
    assert ranks == ["1", "2=", "2=", "3=", "5=", "5=", "1", ""]


@pytest.mark.slow
def test_of_many_policies_figures_show_the_papers_and_the_best_of_each_level(cli, tmp_path, drawn):
    def legend(*flags):
        cli("report", tmp_path, *flags)
        texts = drawn["tails"].legends[0].get_texts()
        return {text.get_text().split()[0] for text in texts} - {"lower"}

    shown = ["analytic", "aloha", "ata", "jittered-frame", "quick-retry", "markov:r=0.3,s=1"]
    hidden = ["wait-and-go", "exact-markov", "threshold-aloha"]
    sweep(shown + hidden, slots=20_000, jobs=1, out=tmp_path)
    assert legend() == set(shown)
    assert legend("--plot-all") == {*shown, *hidden}
    assert legend("-p", "wait-and-go") == {"wait-and-go"}
    assert "| wait-and-go |" in (tmp_path / "results.md").read_text()
