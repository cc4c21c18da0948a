import math
import pickle

import cloudpickle
import gymnasium as gym
import numpy as np
import pytest
from scenarios import UNEQUAL

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, evaluate, rule, sweep

LIMITS = np.array([0.3])
SOURCE = """
import aoi_gym

@aoi_gym.rule(feedback="ack")
def waits(user, threshold=16, p=0.27):
    return p * (user.gain >= threshold)
"""


@rule(feedback="sense", memory=1, history=1)
def backoff(user, first=0.15):
    if user.fresh or user.delivered:
        user.memory[0] = first
    elif user.since_attempt == 1 or user.heard == 2:
        user.memory[0] = max(user.memory[0] / 2, 0.05)
    is_due = user.gain * user.weight > user.packet_age + user.erasure + user.gaps[0] / user.n_users
    return is_due and user.draw < user.memory[0] + user.arrival / 10


class Backoff(Policy):
    feedback, history = "sense", 1

    def reset(self, scenario, size, rng):
        self.probability = np.zeros(size)

    def act(self, view, rng):
        halved = (view.since_attempt == 1) | (view.heard == 2)
        self.probability[halved] = np.maximum(self.probability[halved] / 2, 0.05)
        self.probability[view.fresh | view.delivered] = 0.15
        is_due = view.gain * view.weight > view.packet_age + view.erasure + view.gaps[:, 0] / 8
        return is_due & (rng.random(len(is_due)) < self.probability + view.arrival / 10)


def test_a_rule_scores_like_the_same_python_policy_and_plays_in_environments():
    compiled, stepped = (
        evaluate(backoff, UNEQUAL),
        evaluate(Backoff(), UNEQUAL, 400, 1500, warmup=500),
    )
    assert (compiled.policy, compiled.params) == ("backoff", {"first": 0.15})
    assert compiled.objective == pytest.approx(
        stepped.objective, abs=np.ptp(stepped.ci95) + np.ptp(compiled.ci95)
    )
    assert compiled.attempts == pytest.approx(stepped.attempts, rel=0.01)
    envs = gym.make_vec(
        "AoI/User-v0", 400, feedback="sense", peers=backoff, max_episode_steps=-1, **vars(UNEQUAL)
    )
    envs.reset(seed=0)
    act = aoi_gym.policy_actor(backoff, envs)
    costs = -np.mean([envs.step(act())[1] for _ in range(1500)][500:], axis=0)
    assert costs.mean() == pytest.approx(compiled.objective, abs=4 * costs.std() / 20)
    twin, action = pickle.loads(cloudpickle.dumps(envs)), np.zeros(400, int)
    assert all(np.array_equal(envs.step(action)[1], twin.step(action)[1]) for _ in range(20))


def test_a_rule_that_counts_from_its_start_has_no_common_clock():
    @rule(memory=1)
    def counts(user):
        user.memory[0] += 1
        return 0.3 * (user.memory[0] % 2)

    result = evaluate(counts, runs=400, slots=500)
    assert result.idle_share == pytest.approx(0.85**14, abs=0.008)
    assert result.curves["measured_h"][1][:4] == pytest.approx([0, 0.3, 0, 0.3], abs=0.01)


def test_a_rule_sees_the_values_that_its_helpers_have_now():
    def limited(probability):
        return min(probability, LIMITS[0])

    @rule
    def steady(user):
        return limited(1 / math.sqrt(user.cluster_size))

    assert evaluate(steady, slots=5000).attempts == pytest.approx(2.1, rel=0.02)
    LIMITS[0] = 0.1
    assert evaluate(steady, slots=5000).attempts == pytest.approx(0.7, rel=0.02)


def test_a_rule_that_reads_w_is_simulated_for_each_w():
    @rule
    def eager(user):
        return user.w / 10

    rows = sweep(eager, w=[0.5, 1], slots=5000, jobs=1)
    assert [row["attempts"] for row in rows] == pytest.approx([0.35, 0.7], rel=0.03)


def test_a_rule_from_a_file_is_tuned_like_ours_and_runs_on_workers(tmp_path, cli, cli_json):
    (file := tmp_path / "mine.py").write_text(SOURCE)
    ranged = f"{file}:waits:threshold=2..60,p=0.02..0.9"
    flags = ["-p", ranged, "-p", f"{file}:waits:p=0.1", "-p", "threshold-aloha", "--jobs", 2]
    tuned, given, ours = cli_json("bench", *flags)["results"]
    assert type(tuned["params"]["threshold"]) is int
    assert tuned["objective"] == pytest.approx(ours["objective"], rel=0.01)
    assert given == evaluate(f"{file}:waits:p=0.1").to_dict()
    assert given["params"] == {"threshold": 16, "p": 0.1}
    cli("render", "-p", f"{file}:waits", "--slots", 1, "--out", tmp_path)


def test_the_tuner_avoids_a_period_that_can_fill_every_slot():
    @rule(feedback="ack")
    def keeps(user, period=(3, 12)):
        return 1.0 if user.age == period else 0.2 * (user.age > period)

    result = evaluate(keeps, Scenario(3, 2, 0.9))
    assert (result.params, result.converged) == ({"period": 7}, True)


def test_zero_to_one_is_a_range_of_probabilities_and_false_to_true_a_switch():
    @rule
    def aloha(user, p=(0, 1), silent=(False, True)):
        return 0.0 if silent else p

    best = evaluate("optimal-aloha").params["p"]
    assert evaluate(aloha, slots=100).params == {"p": pytest.approx(best, rel=0.15), "silent": 0}


def test_any_class_can_be_given_a_range(monkeypatch):
    monkeypatch.setattr(aoi_gym.catalog.names, "_registered", {})
    aoi_gym.register_policy("flat", lambda p: aoi_gym.TablePolicy([p]))
    best = evaluate("optimal-aloha").params["p"]
    assert evaluate("flat:p=0.01..0.9").params["p"] == pytest.approx(best, rel=0.02)
    assert evaluate("wait-and-go:H=3..5").params["H"] == 5


def reads_its_age(user):
    return user.age > 3  # here


def misspells(user):
    return user.since_atempt > 3  # here


def _peek(user):
    return user.heard  # here


def peeks_in_a_helper(user):
    return _peek(user) == 0


def overruns(user):
    user.memory[0] += 1
    if user.memory[0] > 400:
        user.memory[1] = 0  # here
    return 0.1


def returns_too_much(user):
    if user.since_attempt > 30:
        return 1.5  # here
    return 0.01


def may_return_nothing(user):
    if user.since_attempt > 3:
        return 0.2  # here


def divides(user):
    return 0.1 / (user.since_attempt - 1)  # here


def draws(user):
    return np.random.random() < 0.1  # noqa: NPY002  # here


def sets_a_field(user):
    user.weight = 2  # here
    return 0.1


def uses_python(user):
    probability = pickle.loads(b"")  # here
    return probability


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (reads_its_age, "reads age, which takes feedback='ack'"),
        (misspells, "Did you mean since_attempt"),
        (peeks_in_a_helper, "reads heard, which takes feedback='sense'"),
        (overruns, "indexes past the end.*memory=1"),
        (returns_too_much, "returns 1.5, which is no probability"),
        (may_return_nothing, "can end without a value"),
        (divides, "raises ZeroDivisionError"),
        (draws, "use user.draw"),
        (sets_a_field, "only user.choice and the items of user.memory"),
        (uses_python, "cannot be compiled"),
    ],
)
def test_a_mistake_gets_a_short_error_with_its_line(function, message):
    with pytest.raises(InputError, match=message) as raised:
        evaluate(rule(memory=1)(function), slots=100)
    _, place = str(raised.value).splitlines()
    assert "test_rules.py, line" in place
    assert place.endswith("# here")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rule(feedback="central")(draws), "write a Policy"),
        (lambda: rule("ack"), "decorates a function"),
        (lambda: rule(memory=-1)(draws), "memory must be"),
        (lambda: backoff(frist=1), "Did you mean 'first'"),
        (lambda: backoff(first="high"), "must be a number"),
        (lambda: backoff(first=(0.5, 0.1)), "low then high"),
        (lambda: evaluate(rule(lambda user, p: p)), "needs p"),
    ],
)
def test_wrong_declarations(make, message):
    with pytest.raises(InputError, match=message):
        make()
