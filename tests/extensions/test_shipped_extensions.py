"""Each shipped extension against its closed form, as a rule and as a `Policy`."""

import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, evaluate
from aoi_gym.extensions import Battery, Capture, Channels, SeenLink, Source, Trace

N, P = 4, 0.3
ALOHA = P * (1 - P) ** (N - 1)


def incorrect_age(flip, success):
    a, b = flip * (1 - success), (1 - flip) * (1 - success)
    return a / ((1 - b) * (1 - b + a))


def always(user):
    return P + 0 * user.weight


KNOWN = {
    "battery": (Battery(size=1, harvest=0.2), lambda user: user.charge, 1 / (0.2 * 0.8**3)),
    "source": (Source(flip=0.1), always, incorrect_age(0.1, ALOHA)),
    "seen-link": (
        SeenLink(good=0.6),
        lambda user: P * user.link_is_good,
        1 / (0.6 * P * (1 - 0.6 * P) ** (N - 1)),
    ),
    "capture": (Capture(threshold=3), always, 1 / (P * (1 - P * 3 / 4) ** (N - 1))),
    "channels": (Channels(count=3), always, 1 / (P * (1 - P / 3) ** (N - 1))),
}


@pytest.mark.parametrize("name", KNOWN)
def test_it_matches_its_closed_form_as_a_rule_and_as_a_policy(name):
    extension, decide, known = KNOWN[name]

    class Twin(Policy):
        def act(self, view, rng):
            return rng.random(len(view.fresh)) < decide(view)

    scenario = Scenario(N, 1, w=1, extension=extension)
    for policy in (aoi_gym.rule(decide), Twin()):
        result = evaluate(policy, scenario, runs=1000, slots=1500, warmup=300)
        assert (result.objective, result.converged) == (pytest.approx(known, rel=0.01), True)
        assert (result.exact, result.ratio, result.lower_bound) == (None, None, None)


def test_a_link_with_memory_is_that_of_gilbert_and_elliott():
    scenario = Scenario(1, 1, w=1, extension=SeenLink(good=0.5, memory=0.8))
    assert evaluate("aloha:p=1", scenario, runs=40).objective == pytest.approx(6, rel=0.01)


def test_the_best_threshold_for_a_slow_battery_is_known():
    """Bacinoglu, Sun, Uysal and Mutlu give 0.9012/η for a battery of one unit."""
    scenario = Scenario(1, 1, w=1, extension=Battery(size=1, harvest=0.01))
    early, best, late = (
        evaluate(f"threshold-aloha:p=1,threshold={age}", scenario, 60, 500_000).objective
        for age in (50, 90, 130)
    )
    assert best == pytest.approx(90.12, rel=0.01)
    assert best < min(early, late)


def test_a_trace_of_erasures_and_bursts_scores_as_those_fields_do():
    rng, is_bad = np.random.default_rng(0), np.zeros((200_000, N), bool)
    anew, draws = rng.random(is_bad.shape) >= 0.7, rng.random(is_bad.shape) < 0.3
    last_drawn = np.maximum.accumulate(anew * np.arange(len(anew))[:, None])
    losses = np.take_along_axis(draws, last_drawn, axis=0)
    known = evaluate(f"aloha:p={P}", Scenario(N, 1, w=1, erasure=0.3, burst=0.7), slots=10).exact
    result = evaluate(f"aloha:p={P}", Scenario(N, 1, w=1, extension=Trace(losses)), runs=20)
    assert result.objective == pytest.approx(known, rel=0.01)


@pytest.mark.parametrize(
    "content",
    [
        b"0,1\n1,0\n",
        b"\xef\xbb\xbfa,b\r\n0,1\r\n1,0\r\n\r\n",
        b"sep=;\nLosses;\nuser 0;user 1\n0,0;1,0;\n1,00;0",
        b"# by slot\nFALSE\tTRUE\ntrue\tfalse\n",
        b'"0", "1"\r1 , 0.0',
        b"0 1\n1  0\n",
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(content, tmp_path):
    (file := tmp_path / "losses.csv").write_bytes(content)
    from_text = Scenario(2, 1, extension=f"trace:losses={file}").extension[0]
    assert Trace(file).losses.tolist() == [[0, 1], [1, 0]]
    assert (
        from_text.parameters
        == Scenario(2, 1, extension=Trace([[0, 1], [1, 0]])).extension[0].parameters
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n1\n", "line 2: expected 2 values"),
        ("0,1\n,1\n", "line 2: '' is neither"),
        ("a,b\n1,1\n,\n,\n0,0\n", "line 3: it has no values"),
        ("1,1\n\n0,0\n", "line 2: it has no values"),
        ("1,0,1\n2,1,1\n3,0,0\n5,1,0\n", "line 4: expected slot 4"),
        ("#VALUE!,1\n0,1\n", "line 1: '#VALUE!' is neither"),
        ("a,b\n,\n0,1\n", "line 2: it has no values"),
        ("0,1\n#N/A,1\n", "line 2: '#N/A' is neither"),
        ("0,1,1\n", r"2 columns, one for each user, got shape \(1, 3\)"),
        ("0,2\n", "line 1: '2' is neither"),
        ("a,b\n", "holds no row of numbers"),
    ],
)
def test_a_wrong_trace_is_refused(content, message, tmp_path):
    (file := tmp_path / "losses.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        Scenario(2, 1, extension=Trace(file))


def test_a_lone_users_recipe_looks_as_far_ahead_as_its_battery_takes_to_fill():
    battery = Battery(size=2, harvest=0.05)
    settings = aoi_gym.suite.task(Scenario(1, 1, w=1, extension=battery), "ack").ppo_settings
    assert 1 / (1 - settings["gamma"]) > 2 * battery.size / battery.harvest


@pytest.mark.parametrize("first", [0, 1, 70])
def test_a_column_that_numbers_the_slots_is_no_user(first, tmp_path):
    rows = [f"{first + at},{at % 2},1" for at in range(4)]
    (file := tmp_path / "losses.csv").write_text("\n".join(["slot,a,b", *rows]))
    assert Trace(file).losses.tolist() == [[0, 1], [1, 1]] * 2


def test_a_title_that_a_spreadsheet_has_padded_is_no_slot(tmp_path):
    (file := tmp_path / "losses.csv").write_text("Losses,\n,\nfirst,second\n0E+00,1\n1,1\n")
    assert Trace(file).losses.tolist() == [[0, 1], [1, 1]]
