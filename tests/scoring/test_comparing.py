"""`compare`, and rows of several training seeds: their intervals cover, by simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from aoi_gym import InputError, Scenario, compare, evaluate
from aoi_gym.scoring.comparing import pooled

LOSSY = Scenario(3, 1, w=1, erasure=0.3, arrival=0.1)


def aloha(p, seed):
    return evaluate(f"aloha:p={p}", LOSSY, runs=6, slots=3000, seed=seed, warmup=200)


@pytest.mark.parametrize("shift", [0, 1000], ids=["paired", "apart"])
def test_the_interval_covers_the_true_ratio(shift):
    pairs = [(aloha(0.3, seed), aloha(0.2, seed + shift)) for seed in range(300)]
    found, true = [compare(*pair) for pair in pairs], pairs[0][0].exact / pairs[0][1].exact
    assert {each.paired for each in found} == {not shift}
    assert 0.91 < np.mean([each.ci95[0] < true < each.ci95[1] for each in found]) < 0.985
    assert all((x.p_value < 0.05) == (not x.ci95[0] <= 1 <= x.ci95[1]) for x in found)


def test_pairing_narrows_the_interval_and_unpaired_runs_get_welchs_test():
    one, same, other = aloha(0.3, 0), aloha(0.29, 0), aloha(0.29, 1)
    assert np.ptp(compare(one, same).ci95) < 0.7 * np.ptp(compare(one, other).ci95)
    welch = stats.ttest_ind(one.run_objectives, other.run_objectives, equal_var=False)
    assert compare(one.to_dict(), other.to_dict()).p_value == pytest.approx(welch.pvalue, rel=0.05)
    assert compare(one, one) == (1, (1, 1), 1, True)


def test_a_learners_interval_covers_the_mean_of_all_its_training_seeds():
    rng, blank, covers = np.random.default_rng(0), aloha(0.3, 0), []

    def with_runs(runs):
        return replace(blank, objective=float(runs.mean()), run_objectives=runs.tolist())

    for _ in range(600):
        luck = rng.normal(0, 0.3, 6)
        seeds = [with_runs(rng.normal(10, 0.5) + luck + rng.normal(0, 0.1, 6)) for _ in range(3)]
        learner, rule = pooled(seeds), with_runs(10 + luck + rng.normal(0, 0.1, 6))
        covers.append(
            [learner.ci95[0] < 10 < learner.ci95[1], compare(learner, rule).p_value > 0.05]
        )
    assert all(0.94 < share < 0.99 for share in np.mean(covers, axis=0))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"converged": False}, "not converged"),
        ({"run_objectives": []}, "Evaluate it again"),
        ({"runs": 1}, "two runs"),
    ],
)
def test_what_cannot_be_compared_is_refused(changes, cause):
    result = aloha(0.3, 0)
    with pytest.raises(InputError, match=cause):
        compare(result, replace(result, **changes))
    with pytest.raises(InputError, match="a is no row from sweep"):
        compare({"objective": 3}, result)
