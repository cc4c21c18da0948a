"""Direct search on F, by CMA-ES (Hansen and Ostermeier).

PPO asks what one user gains by acting otherwise while the others stay as they are. So it seldom
finds a coordinated equilibrium, such as taking turns, which pays only once everyone follows it. A
change of the shared weights moves all the users at once.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from cmaes import CMA

from aoi_gym.learned.policy_config import PolicyConfig
from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations.features import FEATURES
from aoi_gym.policies.protocol import Policy
from aoi_gym.scoring.simulation import every_other, simulate
from aoi_gym.support.arrays import Floats

#: A point adds to each weight of the skip connection. Its last two shift and scale the logit.
_BIAS, _GAIN = -2, -1
#: The logarithm of that scale, for each unit of a point.
_GAIN_STEP = 0.2
_POPULATION = 16
#: The standard deviation of the first points, around a cue and around a trained actor.
_CUES_SPREAD, _TRAINED_SPREAD = 0.6, 0.2
#: With these a user sends at a mark more likely than not, or almost surely, and seldom elsewhere.
_CUE_WEIGHTS, _PERIODS_WEIGHT, _CUE_BIAS = (1.75, 2.5), 2.0, -2.5
#: The first trials have about this many seats, and last this many of the scenario's units of time.
_SEATS, _UNITS, _LEAST_UNIT = 32, 20, 30
#: Where sizes vary, a trial must meet many sizes, and see users adapt to each.
_SEATS_IF_OPEN, _UNITS_IF_OPEN = 256, 24
#: Noise matters more as the points draw together, so the last trials are this many times larger.
_GROWTH = 4
#: The mean wanders with that noise, so the answer is its average over this share of the way.
_AVERAGED = 0.25
#: Users that hear each other have many features, whose weights would drift where they do not matter
#: in the trials, and then matter in another network. So each unit of weight costs this share of F.
_LASSO = 0.003


def sending_at_the_period(actor: Mlp, config: PolicyConfig) -> Mlp:
    """An untrained actor, made to send mostly at its period's mark. That cue needs no search."""
    features = config.features(config.scenarios.low)
    is_mark = np.array([each == FEATURES["since_attempt_at"] for each in features])
    return replace(actor.rescaled(1, _CUE_BIAS), skip=np.float32(_PERIODS_WEIGHT) * is_mark)


class DirectSearch:
    """From `actor`, until its users have taken `budget` decisions."""

    def __init__(
        self, actor: Mlp, config: PolicyConfig, budget: float, rng: np.random.Generator
    ) -> None:
        self._start, self._config, self._budget, self._rng = actor, config, budget, rng
        self._scenario = config.scenarios.low
        self.best_guess, self.decisions = actor, 0

    def generations(self) -> Iterator[int]:
        """Improves `best_guess`, and gives the decisions so far after each generation."""
        mean, spread = np.zeros(self._start.inputs + 2), _TRAINED_SPREAD
        if not self._start.skip.any():
            mean, spread = self._best_cue(mean), _CUES_SPREAD
        cma = CMA(mean, spread, seed=self._new_seed(), population_size=_POPULATION)
        means = []
        while self.decisions < self._budget:
            # All of a generation's trials meet the same luck.
            seed, size = self._new_seed(), _GROWTH ** (self.decisions / self._budget)
            points = [cma.ask() for _ in range(_POPULATION)]
            cma.tell([(point, self._log_cost(point, size, seed)) for point in points])
            means.append(cma.mean.copy())
            mean = np.mean(means[-math.ceil(_AVERAGED * len(means)) :], axis=0)
            self.best_guess = self._at(mean)
            yield self.decisions

    def _new_seed(self) -> int:
        return int(self._rng.integers(2**31))

    def _best_cue(self, origin: Floats) -> Floats:
        """The point at which users send on one feature alone, for the feature that does best.

        From a point that reads none, a search takes whichever equilibrium it meets first.
        """
        cues = range(self._start.inputs)
        best, least, seed = origin, math.inf, self._new_seed()
        for feature, weight in itertools.product(cues, _CUE_WEIGHTS):
            if self.decisions >= self._budget:
                break
            point = origin.copy()
            point[feature], point[_BIAS] = weight, _CUE_BIAS
            if (cost := self._log_cost(point, 1, seed)) < least:
                best, least = point, cost
        self.best_guess = self._at(best)
        return best

    def _at(self, point: Floats) -> Mlp:
        actor = self._start.rescaled(math.exp(_GAIN_STEP * point[_GAIN]), point[_BIAS])
        return replace(actor, skip=actor.skip + point[:_BIAS].astype(np.float32))

    def _log_cost(self, point: Floats, size: float, seed: int) -> float:
        scenario, length = self._scenario, math.sqrt(size)
        actor = self._at(point).pruned()
        network = self._config.network(actor, scenario)
        if not scenario.smallest:
            return self._trial(network, scenario, length * _SEATS, length * _UNITS, seed)
        cost = self._trial(
            network, scenario, length * _SEATS_IF_OPEN, length * _UNITS_IF_OPEN, seed
        )
        return cost + _LASSO * float(abs(point[:_BIAS]).sum())

    def _trial(
        self, policy: Policy, scenario: Scenario, seats: float, units: float, seed: int
    ) -> float:
        """The logarithm of F. Every other run starts jammed."""
        runs = max(round(seats / scenario.n_users), 2)
        slots = round(units * max(user_unit(scenario), _LEAST_UNIT))
        is_jammed = every_other(runs)
        found = simulate(
            policy, scenario, runs, slots, seed, Stream.TRAINING, slots // 4, is_jammed
        )
        self.decisions += round(found.active.seat_sum("slots") * (1 + found.warmup / slots))
        return math.log(found.costs(scenario).mean() + np.finfo(float).tiny)
