"""Direct search on F, by CMA-ES (Hansen and Ostermeier).

PPO asks what one user gains by acting otherwise while the others stay as they are. So it seldom
finds a convention, which pays only once everyone follows it: keeping a slot, or taking turns. A
change of the shared weights moves all the users at once.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from cmaes import CMA

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.model.scenario import MAX_USERS, Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.actor import Actor
from aoi_gym.observations.features import FEATURES
from aoi_gym.policies.population import Member, population_of
from aoi_gym.policies.protocol import Policy
from aoi_gym.policies.table import Table
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.simulation import every_other, simulate
from aoi_gym.support.arrays import Floats
from aoi_gym.support.seeds import Stream

#: A point adds to each weight of the shortcut. Its last two numbers add to the logit, and scale it.
_BIAS, _GAIN = -2, -1
#: The logarithm of that scale, for each unit of a point.
_GAIN_STEP = 0.2
_POPULATION = 16
#: The standard deviation of the first points, around a cue and around a trained actor.
_CUES_SPREAD, _TRAINED_SPREAD = 0.6, 0.2
#: With these a user sends at a mark more likely than not, or almost surely, and seldom elsewhere.
_CUE_WEIGHTS, _PERIODS_WEIGHT, _CUE_BIAS = (1.75, 2.5), 2.0, -2.5
#: With these a mark undoes a cue, in part or in full. Trying them all takes some 5e7 decisions.
_VETO_WEIGHTS, _VETO_FINALISTS, _LEAST_BUDGET_FOR_VETOES = (-1.0, -2.0), 4, 1e8
#: The first trials have about this many seats, and last this many of the scenario's units of time.
_SEATS, _UNITS, _LEAST_UNIT = 32, 20, 30
#: Where sizes vary, a trial must meet many sizes, and see users adapt to each.
_SEATS_IF_OPEN, _UNITS_IF_OPEN = 256, 24
#: Noise matters more as the points draw together, so the last trials are this many times larger.
_GROWTH = 4
#: The mean wanders with that noise, so the answer is its average over this share of the way.
_AVERAGED = 0.25
#: Where sizes vary, a policy also meets ALOHA in this share of the seats, or it would trust all
#: its neighbours to follow it. The weight is that of the logarithm of F there.
_STRANGERS_SEATS, _STRANGERS_WEIGHT = 0.25, 0.2
#: Users that hear each other have many features, whose weights would drift where they do not matter
#: in the trials, and then matter in another network. So each unit of weight costs this share of F.
_LASSO = 0.01
#: Users that hear nobody can have a jam that is too rare for the trials, but comes at once in a
#: crowd. There, only an F above this many times the usual cost counts, or the search would give up
#: keeping slots, which takes long to pay in a crowd.
_JAMMED, _JAM_WEIGHT, _UNITS_IN_CROWD = 1.5, 0.5, 12


def heeding_the_period(actor: Actor, config: PolicyConfig) -> Actor:
    """An untrained actor, made to send mostly at its period's mark. That cue needs no search."""
    features = config.features(config.scenarios.low)
    is_mark = np.array([each == FEATURES["since_attempt_at"] for each in features])
    return replace(actor.rescaled(1, _CUE_BIAS), shortcut=np.float32(_PERIODS_WEIGHT) * is_mark)


def _crowded(scenario: Scenario) -> Scenario:
    """Always full, and with twice the seats unless a list or an extension may count on them."""
    size = scenario.cluster_size
    if scenario.has_equal_users and not scenario.extensions:
        size = min(2 * size, MAX_USERS // scenario.n_clusters)
    return replace(scenario, cluster_size=size, smallest=None, resize=0)


class DirectSearch:
    """From `actor`, until its users have taken `budget` decisions."""

    def __init__(
        self, actor: Actor, config: PolicyConfig, budget: float, rng: np.random.Generator
    ) -> None:
        self._start, self._config, self._budget, self._rng = actor, config, budget, rng
        self._scenario = config.scenarios.low
        self.best_guess, self.decisions = actor, 0

    def generations(self) -> Iterator[int]:
        """Improves `best_guess`, and gives the decisions so far after each generation."""
        mean, spread = np.zeros(self._start.layout.inputs + 2), _TRAINED_SPREAD
        if not self._start.shortcut.any():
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
        if self._scenario.smallest and self._budget > _LEAST_BUDGET_FOR_VETOES:
            self.best_guess = self._at(self._best_veto(mean))

    def _new_seed(self) -> int:
        return int(self._rng.integers(2**31))

    def _best_cue(self, origin: Floats) -> Floats:
        """The point at which users send on one feature alone, for the feature that does best.

        From a point that heeds none, a search takes whichever convention it meets first.
        """
        features, own_period = self._config.features(self._scenario), FEATURES["own_period_due"]
        cues: Sequence[int] = range(len(features))
        if own_period in features:
            # Users that hear nobody can agree on nothing else. Alone it does poorly, as those who
            # collide never part.
            cues = [features.index(own_period)]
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

    def _best_veto(self, best: Floats) -> Floats:
        """`best`, or better the point at which one more feature holds the users back.

        Once they are sure of their turns, small steps change nothing, so CMA-ES cannot get there.
        """
        weights, points = self._at(best).shortcut, []
        for feature, weight in itertools.product(range(len(weights)), _VETO_WEIGHTS):
            points.append(best.copy())
            points[-1][feature] += weight - weights[feature]
        finalists = self._ranked(points, _GROWTH / 2)[:_VETO_FINALISTS]
        return self._ranked([best, *finalists], _GROWTH**2)[0]

    def _ranked(self, points: list[Floats], size: float) -> list[Floats]:
        seed = self._new_seed()
        return sorted(points, key=lambda point: self._log_cost(point, size, seed))

    def _at(self, point: Floats) -> Actor:
        actor = self._start.rescaled(math.exp(_GAIN_STEP * point[_GAIN]), point[_BIAS])
        return replace(actor, shortcut=actor.shortcut + point[:_BIAS].astype(np.float32))

    def _log_cost(self, point: Floats, size: float, seed: int) -> float:
        scenario, length = self._scenario, math.sqrt(size)
        actor = self._at(point).pruned()
        network = self._config.network(actor, scenario)
        if not scenario.smallest:
            return self._trial(network, scenario, length * _SEATS, length * _UNITS, seed)
        seats, units = length * _SEATS_IF_OPEN, length * _UNITS_IF_OPEN
        members = [
            Member("learner", network, scenario, 1 - _STRANGERS_SEATS),
            Member("strangers", Table([1 / scenario.cluster_size]), scenario, _STRANGERS_SEATS),
        ]
        mixed = population_of(members).plan(scenario).policy
        cost = self._trial(network, scenario, seats, units, seed)
        # Strangers take long to notice.
        cost += _STRANGERS_WEIGHT * self._trial(mixed, scenario, seats / 8, 2 * units, seed)
        if "heard" in self._config.level.knows:
            return cost + _LASSO * float(abs(point[:_BIAS]).sum())
        return cost + _JAM_WEIGHT * self._jam_in_a_crowd(actor, seed)

    def _jam_in_a_crowd(self, actor: Actor, seed: int) -> float:
        """0 for users that do not jam there, and otherwise the logarithm of how badly they do."""
        crowd = _crowded(self._scenario)
        network = self._config.network(actor, crowd)
        cost = self._trial(network, crowd, crowd.n_users, _UNITS_IN_CROWD, seed)
        return max(cost - self._log_cost_of_a_jam, 0.0)

    @functools.cached_property
    def _log_cost_of_a_jam(self) -> float:
        return math.log(_JAMMED * usual_cost(_crowded(self._scenario)))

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
        self.decisions += round(found.active.seat_slots.sum() * (1 + found.warmup / slots))
        return math.log(found.costs(scenario).mean() + np.finfo(float).tiny)
