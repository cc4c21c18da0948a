"""Arrivals, unequal users and `sense`, against independent values and in every view."""

import csv
import dataclasses
import json

import gymnasium as gym
import naive
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from independent import WIDE_VALUES
from recording import UNEQUAL, draws, scenarios

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, evaluate, load_results, sweep, theory
from aoi_gym.levels import LEVELS
from aoi_gym.scenario import SCENARIO_FIELDS, scenario_flags

FLAGS = scenario_flags(UNEQUAL).split()


def scenario_of(case):
    settings = dict(case["scenario"])
    return Scenario(settings.pop("N"), settings.pop("C"), **settings)


@pytest.mark.parametrize("case", WIDE_VALUES["markov_exact"])
def test_exact_moments(case):
    assert theory.exact_objective(scenario_of(case), case["r"], case["s"]) == pytest.approx(
        case["F"], rel=1e-6
    )


@pytest.mark.parametrize("case", WIDE_VALUES["simulated_rules"], ids=lambda case: case["policy"])
def test_simulated_rules(case):
    scenario = scenario_of(case)
    result = evaluate(
        case["policy"],
        scenario,
        slots=400_000 if scenario.z > 1 and "max" not in case["policy"] else 50_000,
    )
    assert result.objective == pytest.approx(case["F"], rel=0.01)


@pytest.mark.parametrize("case", WIDE_VALUES["central_optimum"])
def test_the_optimum_and_its_own_simulation(case):
    result = evaluate("optimal", scenario_of(case))
    assert result.exact == pytest.approx(case["F"], rel=0.003)
    assert result.objective == pytest.approx(result.exact, abs=np.ptp(result.ci95))


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_is_below_the_optimum_and_that_below_every_policy(seed):
    rng = np.random.default_rng(seed)
    lists = rng.uniform([[0], [0.5], [1]], [[0.4], [1], [6]], (3, 2))
    scenario = Scenario(2, 1, rng.choice([0.3, 0.7, 1]), 1 + seed % 2, *lists)
    best = evaluate("optimal", scenario, slots=1000).exact
    assert theory.lower_bound(scenario) <= best
    for name in (
        "analytic",
        "schedule",
        "max-age:idle_after=3",
        "max-weight:idle_after=4",
        "whittle",
        "thinning:threshold=3",
    ):
        result = evaluate(name, scenario, slots=20_000)
        assert result.objective + np.ptp(result.ci95) >= best


@pytest.mark.parametrize(
    "scenario", [Scenario(), Scenario(7, 1), Scenario(3, 1, arrival=0.05)], ids=str
)
def test_an_optimum_that_is_too_large_is_left_out_at_once(scenario):
    with pytest.warns(
        UserWarning, match="left out: optimal (is for one cluster|would need .* limit)"
    ):
        assert sweep("optimal", jobs=1, **vars(scenario)) == []


@given(scenarios)
def test_the_bound_is_the_least_cost_of_its_rates(scenario):
    """By brute force over the two halves of a cluster, which is all that these scenarios have."""
    z, users = scenario.z, [values[[0, -1]] for values in scenario.users]
    ages = np.arange(1.0, 60_000)
    sums = np.append(0, np.cumsum(ages**z))

    def least_cost(rate):
        whole, rest = np.divmod(np.minimum(1 / np.maximum(rate, 1e-9), 50_000), 1)
        return (sums[whole.astype(int)] + rest * (whole + 1) ** z) / (whole + rest)

    shares = np.union1d(1 / np.arange(1, 300), np.geomspace(1e-4, 1, 300))
    idle, split = np.append(shares, 0)[:, None], np.union1d(shares, 1 - shares)
    active = 0
    for share, weight, erasure, arrival in zip((split, 1 - split), *users, strict=True):
        rate = np.minimum((1 - idle) * share * 2 / scenario.cluster_size * (1 - erasure), arrival)
        floor = (arrival * (1 - arrival) ** (ages - 1)) @ ages**z
        active = active + weight / 2 * np.maximum(least_cost(rate), floor)
    found = (scenario.w * active + (1 - scenario.w) * least_cost(idle)).min()
    assert found * (1 - 0.01 * z) <= theory.lower_bound(scenario) <= found * (1 + 1e-9)


def test_the_bound_is_not_below_kadota_and_modianos():
    scenario = Scenario(4, 1, 1, 1, UNEQUAL.erasure, 1, UNEQUAL.weights)
    weight, erasure, _ = scenario.users
    assert theory.lower_bound(scenario) >= (np.sqrt(weight / (1 - erasure)).sum() ** 2 / 4 + 1) / 2


@pytest.mark.parametrize(
    "scenario",
    [
        UNEQUAL,
        Scenario(4, 1, 0.8, arrival=0.001),
        Scenario(2, 2, 0.9, 1, (0.99, 0), 1, (1000, 1)),
        Scenario(2, 1, 1, 1, (0.99, 0), 1, (1, 1000)),
    ],
    ids=str,
)
def test_intervals_cover_the_exact_value_with_rare_arrivals_and_very_unequal_users(scenario):
    results = [evaluate("analytic", scenario, slots=50_000, seed=seed) for seed in range(60)]
    assert all(result.converged for result in results)
    assert sum(r.ci95[0] <= r.exact <= r.ci95[1] for r in results) >= 52  # three standard errors
    assert "chosen on the exact F" in results[0].note
    assert results[0].params["s"] == 1


def test_the_age_distribution_has_the_exact_moment():
    active, _ = theory.age_distribution(UNEQUAL, 0.25, 1, 3000)
    assert active @ np.arange(1, 3001) == pytest.approx(theory.exact_moments(UNEQUAL, 0.25, 1)[0])
    with pytest.raises(InputError, match="exact_moments covers"):
        theory.second_order_moments(UNEQUAL, 0.25, 1)


@pytest.mark.parametrize(
    ("policy", "scenario", "expected"),
    [
        ("max-age", Scenario(9, 1, 1, erasure=0.3), 10 / 1.4),
        ("thinning:threshold=271", Scenario(100, 1, 1), np.e * 50),
        ("threshold-aloha:threshold=2170,p=0.00443", Scenario(1000, 1, 1), 1422.6),
    ],
)
def test_published_values(policy, scenario, expected):
    assert evaluate(policy, scenario, slots=30_000).objective == pytest.approx(expected, rel=0.01)


def test_a_python_policy_without_feedback_is_shown_the_packet_that_it_will_send():
    class SendsNewPackets(Policy):
        def act(self, view, rng):
            return (view.packet_age == 0) & (view.weight > 1)

    result = evaluate(
        SendsNewPackets(), Scenario(2, 1, 1, arrival=0.2, weights=(2, 1)), 50, 1000, warmup=50
    )
    assert result.classes[0]["mean_age"] == pytest.approx(5, rel=0.04)


def test_wait_and_go_waits_for_a_packet_newer_than_the_last_that_it_sent():
    result = evaluate("wait-and-go:H=4,p=1", Scenario(2, 1, arrival=0.25))
    assert result.attempts == pytest.approx(2 / (4 + 4), rel=0.01)


@given(scenarios, st.integers(0, 99))
def test_every_view_agrees_with_the_naive_loop(scenario, seed):
    settings = {**vars(scenario), "reward": "vector"}
    single, vector = (
        gym.make("AoI/Channel-v0", **settings),
        gym.make_vec("AoI/Channel-v0", 2, **settings),
    )
    zoo = aoi_gym.parallel_env(feedback="sense", **settings)
    shared = aoi_gym.make_sb3_env(None, 1, seed=seed, feedback="sense", **vars(scenario))
    for env in (single, vector, zoo):
        env.reset(seed=seed)
    start = single.unwrapped.age_active
    shared.reset()
    sent = (np.random.default_rng(seed).random((30, *start.shape)) < 0.3).astype(int)
    lost, packets = draws(single.unwrapped.task.channel, 31)
    active, passive = naive.play(sent, start, 1, lost, packets)
    parts, size = np.transpose(naive.cost_parts(scenario, active, passive)), scenario.cluster_size
    for slot, sending in enumerate(sent.reshape(30, -1)):
        observation, reward, *_ = single.step(sending)
        by_agent, rewards, *_ = zoo.step(dict(zip(zoo.agents, sending, strict=True)))
        np.testing.assert_allclose(
            [reward, vector.step([sending] * 2)[1][0], rewards["user_0_1"]], [-parts[slot]] * 3
        )
        rows, costs, *_ = shared.step(sending)
        assert -costs[0] == pytest.approx(parts[slot] @ [scenario.w, 1 - scenario.w])
        assert np.array_equal(rows, list(by_agent.values()))
        assert rows[0] in shared.observation_space
        gains = (active[slot] - packets[slot + 1]).ravel()[: len(observation) - len(sending) - 1]
        np.testing.assert_allclose(
            observation[len(sending) + 1 :], (gains - size) / (gains + size), atol=1e-6
        )


#: Changes to a network's state, by the first level that may see each.
SECRETS = {
    "ack": lambda channel: channel.active[:, 0].__iadd__(3),
    "sense": lambda channel: channel.heard[:, 0].fill(2),
    "central": lambda channel: (
        channel.active[:, 1:].__iadd__(3),
        channel.passive.fill(9),
        channel.heard[:, 1:].fill(1),
    ),
}


@pytest.mark.parametrize("level", ["none", "ack", "sense"])
@pytest.mark.parametrize("secret", SECRETS)
def test_a_user_is_given_nothing_from_above_its_level(level, secret):
    class Spy(Policy):
        feedback, memoryless = level, True

        def act(self, view, rng):
            views.append(
                {name: x[0].tolist() for name, x in vars(view).items() if name != "scenario"}
            )
            return np.zeros(len(view.fresh), bool)

    def given_to_user_zero(change):
        env = gym.make("AoI/User-v0", feedback=level, **vars(UNEQUAL)).unwrapped
        env.reset(seed=0)
        act = aoi_gym.policy_actor(Spy(), env)
        act()
        change(env.task.channel)
        act()
        return env.task.observe().tolist(), views[-1]

    views = []
    same = [
        a == b
        for a, b in zip(given_to_user_zero(id), given_to_user_zero(SECRETS[secret]), strict=True)
    ]
    assert same == [not LEVELS[level].covers(LEVELS[secret])] * 2
    assert views[-1].keys() == set(LEVELS[level].knows)


@pytest.mark.parametrize("name", ["Channel", "Scheduler", "User", "Markov"])
def test_vector_rewards_keep_mo_gymnasiums_contract(name):
    env, plain = (
        gym.make(f"AoI/{name}-v0", reward=kind, **vars(UNEQUAL)) for kind in ("vector", "cost")
    )
    linear = gym.wrappers.TransformReward(env, lambda reward: float(reward @ [0.7, 0.3]))
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(linear, skip_render_check=True, skip_close_check=True)
    action = env.action_space.sample()
    reward, cost = ((each.reset(seed=1), each.step(action)[1])[1] for each in (env, plain))
    assert (reward in env.unwrapped.reward_space, env.unwrapped.reward_dim) == (True, 2)
    assert reward @ [0.7, 0.3] == pytest.approx(cost)
    with pytest.raises(InputError, match="one number as the reward"):
        aoi_gym.make_sb3_env(f"AoI/{name}-v0", reward="vector")


def test_the_picture_shows_arrivals_and_stale_deliveries():
    env = gym.make(
        "AoI/Channel-v0", cluster_size=2, n_clusters=1, arrival=(1e-9, 1), render_mode="ansi"
    )
    env.reset(seed=0)
    for _ in range(3):
        env.step([1, 0])
    assert [line.split()[2] for line in env.render().splitlines() if "user" in line] == [
        "Dss",
        "+++",
    ]


@pytest.mark.parametrize(
    "spelling", [[4, 1], (8, 8, 2, 2), np.array([0.4, 0.1]), " 4 / 4/1 /1", [1.6, 0.4]]
)
def test_any_spelling_of_a_list_is_the_same_scenario(spelling):
    scenario = dataclasses.replace(UNEQUAL, weights=spelling)
    assert scenario == UNEQUAL == Scenario(**vars(scenario))
    assert scenario.users.weight.tolist() == [1.6, 1.6, 0.4, 0.4]
    assert Scenario(4, erasure=[0.2] * 4, weights=[3, 3]) == Scenario(4, erasure=0.2)


@given(st.lists(st.floats(1e-6, 1e6), min_size=3, max_size=3))
def test_weights_survive_the_command_line_and_json(weights):
    scenario = Scenario(3, weights=weights)
    assert Scenario(**json.loads(json.dumps(vars(scenario)))) == scenario
    typed = scenario_flags(scenario).partition("--weights ")[2]
    assert Scenario(3, weights=typed or 1) == scenario


@pytest.mark.parametrize("name", ["erasure", "arrival", "weights"])
@pytest.mark.parametrize(
    "wrong", [[0.1] * 3, [], [0.1, -0.1], [0.1, np.nan], "0.1,0.2", "0.1/", [[0.1, 0.2]], {0.1}]
)
def test_wrong_lists_are_refused_by_name(name, wrong):
    with pytest.raises(InputError, match=name):
        Scenario(4, **{name: wrong})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("bench -N 4 --erasure 1/3", "not as a fraction"),
        ("bench -N 4 --weights 0/0", "each value of weights"),
        ("bench -N 4 --weights 4,4,1,1", "with slashes"),
        ("bench --arrival 0", "arrival must be a number above 0"),
        ("bench --arrival 0,5", "Did you mean 0.5?"),
        ("solve -N 4 --arrival 0.4,0.1", "a list with slashes"),
        ("reproduce --arrival 0.5 --out x", "use bench"),
    ],
)
def test_wrong_flags(cli, arguments, message):
    assert message in cli(*arguments.split(), status=2).stderr


def test_lists_go_through_every_command_and_file(cli, cli_json, tmp_path):
    flags = [
        "bench",
        *FLAGS,
        "-p",
        "analytic,whittle",
        "--slots",
        2000,
        "--jobs",
        1,
        "--out",
        tmp_path,
    ]
    rows = cli_json(*flags)["results"]
    assert Scenario(**{name: rows[0][name] for name in SCENARIO_FIELDS}) == UNEQUAL
    assert (
        rows
        == load_results(tmp_path)
        == sweep(["analytic", "whittle"], slots=2000, jobs=1, **vars(UNEQUAL))
    )
    line = next(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert (json.loads(line["weights"]), json.loads(line["classes"])) == (
        [1.6, 0.4],
        rows[0]["classes"],
    )
    solution = cli_json("solve", *FLAGS)
    assert (solution["paper"]["exact_objective"], solution["alpha"]) == (rows[0]["exact"], None)
    cli("render", *FLAGS, "-p", "whittle", "--slots", 1, "--out", tmp_path)


OTHER_VALUES = {
    "cluster_size": 14,
    "n_clusters": 3,
    "w": 0.51,
    "z": 3,
    "erasure": 0.1,
    "arrival": 0.5,
    "weights": [range(1, 8)],
}


@pytest.mark.parametrize("name", SCENARIO_FIELDS)
def test_every_field_has_its_own_score_file_and_shipped_policy(name, tmp_path):
    """A new field fails here until it has a value above, and changes what is scored."""
    quick = {"slots": 500, "jobs": 1, "out": tmp_path}
    usual, (other,) = sweep("ata", **quick), sweep("ata", **quick, **{name: OTHER_VALUES[name]})
    assert other["objective"] != usual[0]["objective"]
    assert len(load_results(tmp_path)) == 2
    with pytest.raises(InputError, match="no ppo-markov is shipped"):
        evaluate("ppo-markov", Scenario(**{field: other[field] for field in SCENARIO_FIELDS}))
