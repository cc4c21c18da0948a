"""What goes into a paper: a table against a field, figures for a column, and a policy's picture."""

import numpy as np
import pytest
from PIL import Image

import aoi_gym
from aoi_gym import InputError, Scenario, plot, plot_policy, sweep


def test_a_sweep_over_one_field_writes_its_table_and_figures_for_a_column(cli, tmp_path):
    policies = "-p ata -p *ours*=analytic -p sticky-slot:period=30 -p backoff:window=30,doublings=0"
    flags = f"{policies} -N 5,8 --erasure 0.1 --slots 5000 --jobs 1 --column"
    cli("bench", *flags.split(), "--out", tmp_path)
    lines = (tmp_path / "table_vs_N.md").read_text("utf-8").splitlines()
    rows = {line.split(" | ")[0][2:]: line.strip(" |").split(" | ")[1:] for line in lines[4:]}
    assert lines[2] == "| policy | feedback | N=5 | N=8 |"
    assert [name for name, row in rows.items() if row[-1].startswith("**")] == [
        r"\*ours\*",
        "sticky-slot:period=30",
    ]
    bound = aoi_gym.lower_bound(Scenario(8, erasure=0.1))
    assert float(rows["lower bound"][-1]) == pytest.approx(bound, rel=1e-3)
    assert (tmp_path / "table_vs_N.tex").read_text().count(r"\textbf") == 4
    for name in ("objective_vs_N", "behaviour"):
        assert Image.open(tmp_path / f"{name}.png").width == 3.5 * 300


def test_the_table_names_a_hint(cli, tmp_path):
    cli("bench", "-p", "ppo-ack", "-z", "1,2", "--slots", 2000, "--jobs", 1, "--out", tmp_path)
    assert "ppo-ack (hint: period 1" in (tmp_path / "table_vs_z.md").read_text("utf-8")


def test_plot_draws_each_policy_with_a_marker_of_its_own():
    rows = sweep(["aloha:p=0.1", "aloha:p=0.2", "ata"], cluster_size=[5, 8], slots=2000, jobs=1)
    lines = {line.get_label(): line for line in plot(rows, x="N").axes[0].get_lines()}
    assert lines["aloha#2"].get_xydata().tolist() == [
        [5, rows[1]["objective"]],
        [8, rows[4]["objective"]],
    ]
    assert len({lines[name].get_marker() for name in ("aloha", "aloha#2", "ata")}) == 3
    for arguments, cause in [(([], "N"), "rows must be"), ((rows, "size"), "x")]:
        with pytest.raises(InputError, match=cause):
            plot(*arguments)


def test_a_legend_has_no_entry_for_a_bound_that_is_not_known_and_a_title_breaks_no_number():
    rows = sweep("aloha", extension="battery:harvest=0.123456789", z=[1, 2], slots=500, jobs=1)
    figure = plot(rows, x="z", column=True)
    assert [text.get_text().strip() for text in figure.legends[0].get_texts()] == ["aloha"]
    assert "0.123456789" in figure.axes[0].get_title()


def test_a_policys_picture_is_its_probability_by_age_and_k():
    @aoi_gym.rule(feedback="ack")
    def two_steps(user):
        return 0.5 if user.since_attempt > 12 else 0.1 * (user.age > 20)

    shares = plot_policy(two_steps).axes[0].images[0].get_array().filled(np.nan)
    assert np.nanmax(shares[:12, :20]) == 0
    assert np.nanmean(shares[:12, 20:]) == pytest.approx(0.1, abs=0.01)
    assert np.nanmean(shares[12:15]) == pytest.approx(0.5, abs=0.02)
    assert np.isnan(shares[5, 2])  # no age is below its k
    with pytest.raises(InputError, match="controller"):
        plot_policy("max-age")
