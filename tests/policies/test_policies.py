"""A user's policy goes through the same door as ours, and learns only what its level allows."""

import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, TablePolicy, evaluate
from aoi_gym.catalog import names as registry

SOURCE = """
import dataclasses
import aoi_gym

@dataclasses.dataclass
class Flat(aoi_gym.TablePolicy):
    p: float = 0.1  # écrit à la main

    def table(self, scenario):
        return [self.p]

ready = Flat(0.05)
"""


def agree(first, second):
    margins = [result.ci95[1] - result.objective for result in (first, second)]
    return abs(first.objective - second.objective) < 2 * np.hypot(*margins)


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_python_policy_scores_like_its_table(feedback):
    class Waits(Policy):
        def act(self, view, rng):
            counts = view.age if feedback == "ack" else view.since_attempt
            return (counts > 8) & (rng.random(len(counts)) < 0.25)

    Waits.feedback, scenario = feedback, Scenario(erasure=0.2)
    stepped = evaluate(Waits(), scenario, runs=40, slots=4000)
    assert agree(stepped, evaluate(TablePolicy([0] * 8 + [0.25], feedback), scenario))
    if feedback == "none":
        assert stepped.curves["measured_h"][1][:12] == pytest.approx([0] * 8 + [0.25] * 4, abs=0.01)


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_none_policy_is_given_the_same_whatever_the_others_do(feedback):
    def seen_by_row_zero(others):
        seen = []

        class Spy(Policy):
            history = 2

            def act(self, view, rng):
                seen.append({k: v[0].tolist() for k, v in vars(view).items() if k != "scenario"})
                return np.append(view.since_attempt[0] >= 5, [others] * (len(view.fresh) - 1))

        Spy.feedback = feedback
        evaluate(Spy(), runs=2, slots=100, warmup=500)
        return seen[-600:]

    # The ack case shows that this test can tell.
    assert (seen_by_row_zero(False) == seen_by_row_zero(True)) == (feedback == "none")


def test_a_none_policy_cannot_read_ages():
    class Peeks(Policy):
        def act(self, view, rng):
            return view.age > 5

    with pytest.raises(AttributeError, match="feedback level is not given 'age'"):
        evaluate(Peeks())


class CountsSlots(Policy):
    """With a common clock, every second slot would be idle."""

    def reset(self, scenario, size, rng):
        self.slot = 0

    def act(self, view, rng):
        self.slot += 1
        return (self.slot % 2 == 0) & (rng.random(len(view.fresh)) < 0.3)


class CountsOwnSlots(Policy):
    feedback = "ack"

    def reset(self, scenario, size, rng):
        self.slot = np.zeros(size, dtype=int)

    def act(self, view, rng):
        self.slot = np.where(view.fresh, 0, self.slot + 1)
        return (self.slot % 2 == 0) & (rng.random(len(view.fresh)) < 0.3)


@pytest.mark.parametrize("policy", [CountsSlots(), CountsOwnSlots()])
def test_counting_slots_gives_no_common_clock(policy):
    result = evaluate(policy, runs=100, slots=500, warmup=400)
    assert result.idle_share == pytest.approx(0.85**14, abs=0.015)


def test_a_shared_clock_is_refused_at_ack():
    policy = CountsSlots()
    policy.feedback = "ack"
    with pytest.raises(InputError, match=r"common clock.*view\.fresh"):
        evaluate(policy)


def test_a_rows_number_gives_no_schedule():
    class TakesTurns(CountsSlots):
        def act(self, view, rng):
            self.slot += 1
            return np.arange(len(view.fresh)) % 7 == self.slot % 9

    assert not evaluate(TakesTurns(), slots=2000).converged


def test_gaps_are_the_users_own_history():
    class Alternates(Policy):
        history, memoryless = 2, True

        def act(self, view, rng):
            seen.extend(map(tuple, view.gaps))
            return view.since_attempt >= np.where(view.gaps[:, 0] == 3, 5, 3)

    seen = []
    evaluate(Alternates(), runs=1, slots=10, warmup=0)
    assert set(seen[-200:]) == {(3, 5), (5, 3)}


@pytest.mark.parametrize("path", ["none", "ack", "compiled ack"])
def test_a_large_first_k_gives_no_common_clock(path):
    """Transmitting at once if k is large, and then only at even k, would line everyone up."""
    probabilities = np.array([0, 0.5, 0, 1, 1.0])

    class LinesUp(Policy):
        feedback, memoryless = path.split()[-1], True

        def act(self, view, rng):
            return rng.random(len(view.fresh)) < probabilities.take(
                view.since_attempt - 1, mode="clip"
            )

    compiled = aoi_gym.rule(feedback="ack")(
        lambda user: probabilities[min(user.since_attempt, 5) - 1]
    )
    policy = compiled if path == "compiled ack" else LinesUp()
    result = evaluate(policy, Scenario(7, 1), runs=300, slots=200, warmup=400)
    assert result.idle_share == pytest.approx((2 / 3) ** 7, abs=0.02)


def test_scoring_leaves_the_users_object_alone():
    policy = CountsSlots()
    assert evaluate(policy, slots=200) == evaluate(policy, slots=200)
    assert not vars(policy)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_policies_from_a_file(tmp_path, encoding):
    file = tmp_path / "règles à moi.py"
    file.write_text(SOURCE, encoding=encoding, newline="\r\n")
    for spec, p in (("Flat", 0.1), ("Flat: P = 0.2", 0.2), ("ready", 0.05)):
        assert evaluate(f"{file}:{spec}").attempts == pytest.approx(7 * p, rel=0.01)
    with pytest.raises(InputError, match="Did you mean 'Flat'"):
        evaluate(f"{file}:Flta")


def test_policies_from_a_module_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "rules_in_cwd.py").write_text(SOURCE, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    assert evaluate("rules_in_cwd:Flat:p=0.2").params == {"p": 0.2}


def test_registered_names(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    aoi_gym.register_policy("Flat_Rate", lambda p=0.1: TablePolicy([p]))
    assert "flat-rate" in aoi_gym.policy_names()
    assert evaluate("flat-rate:p=0.2").attempts == pytest.approx(1.4, rel=0.01)
    with pytest.raises(InputError, match="not a built-in name"):
        aoi_gym.register_policy("aloha", TablePolicy)


def test_case_and_spaces_do_not_matter():
    assert evaluate("  Markov : R = 0.1 , s=1 ") == evaluate("markov:r=0.1,s=1")
    assert evaluate("Optimal_ALOHA").policy == "optimal-aloha"


@pytest.mark.parametrize(
    "answer", [[1], np.zeros((140, 1)), np.full(140, 0.5), None, "yes"], ids=repr
)
def test_a_wrong_answer_is_named(answer):
    class Wrong(Policy):
        def act(self, view, rng):
            return answer

    with pytest.raises(InputError, match=r"Wrong\.act"):
        evaluate(Wrong(), runs=10)


@pytest.mark.parametrize("feedback", ["none", "ack"])
def test_a_rows_number_says_nothing_of_its_cluster(feedback):
    class FirstTwoRows(Policy):
        def act(self, view, rng):
            return (np.arange(len(view.fresh)) % 4 < 2) & (rng.random(len(view.fresh)) < 0.5)

    FirstTwoRows.feedback = feedback
    result = evaluate(FirstTwoRows(), Scenario(2, 2), runs=400, slots=50, warmup=0)
    # They are of one cluster in a third of the runs, and then collide in a quarter of its slots.
    assert result.collision_share == pytest.approx(1 / 3 / 4 / 2, abs=0.015)
