"""The training loop: a search among starts and periods, then the best until it stops improving.

Users that have learned to keep a period cannot leave it by small steps, since whoever tries another
one alone collides. And from random weights they find only a long one. So with feedback the period
is shortened from outside, bit by bit, and the users learn to keep up.
"""

import math
import time
from dataclasses import replace

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.scenario_range import is_crowd
from aoi_gym.agents.training.folder import Progress, TrainingState
from aoi_gym.agents.training.growing import smaller_sizes
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.agents.training.validation import at_best_period, at_safe_slip, validate
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.result import strict

_FINALISTS, _RESERVES, _FINAL_EFFORT = 3, 7, 4
_CROWD_EFFORT = 40
#: In slots for each user of a cluster.
_SHORTEST_PERIOD = 1.1
_SHARE_AT_FIRST_PERIOD = 0.33
_RACE_SHARE = 0.6
_LEAST_GAIN = 0.002
#: A learner that is this many times worse than the best so far has collapsed, and goes back to it.
_COLLAPSE = 1.5


class TrainingLoop:
    def __init__(self, settings: TrainingSettings, progress: Progress) -> None:
        self._settings, self._progress = settings, progress
        self._every = math.ceil(settings.rollouts / settings.validations)
        validations = math.ceil(settings.rollouts / self._every)
        self._shortens = settings.period > 0 and settings.learner.level.hears_channel
        #: The validations that each start gets. All of them together get about half the run.
        self._heat = 0
        if settings.starts > 1 or self._shortens:
            self._heat = int(_RACE_SHARE * validations / settings.starts)
        self._race = self._heat * settings.starts
        self._latest: list[LearnedPolicy] = []
        self._timed_from = time.process_time()
        self._go_on_from(progress.learner or TrainingState({}, settings.config))

    @property
    def steps(self) -> int:
        return self._progress.rollouts * self._settings.rollout_samples

    @property
    def last_rollout(self) -> int:
        settings, cools_from = self._settings, self._progress.cools_from
        if not cools_from:
            return settings.rollouts
        return min(cools_from + (settings.patience + 1) * self._every, settings.rollouts)

    @property
    def best(self) -> float:
        return min(map(_objective, self._progress.finalists), default=math.inf)

    def snapshot(self, merit: float = math.inf) -> TrainingState:
        return TrainingState(self._learner.state(), self._learner.config, merit)

    def advance(self) -> dict[str, float]:
        """One rollout, and a validation if one is due. Returns what to plot."""
        if self._is_racing and self._learner.config.period and self._shortens:
            self._learner.config = replace(self._learner.config, period=self._period_in_race())
        self._learner.cluster_size = self._cluster_size()
        scalars = self._learner.improve(self._share_of_rate())
        self._progress.rollouts += 1
        if (self.last_rollout - self._progress.rollouts) % self._every:
            return scalars
        objective, is_ratio = self._validate(), bool(self._settings.scenarios.ranges)
        reference = 1 if is_ratio else usual_cost(self._settings.scenario)
        return scalars | {
            "F/ppo": objective,
            "F/analytic": reference,
            "F/ratio": objective / reference,
        }

    def winner(self) -> LearnedPolicy | None:
        """The best of many noisy scores flatters luck, so the best race the last, for longer.

        That can bring out a rare jam which they all share. Then the next best stand in.
        """
        ranked = self._progress.finalists
        racers = dict.fromkeys([*ranked[:_FINALISTS], *self._latest])
        if usable := list(filter(self._holds_up, racers)):
            return self._with_period_checked(min(usable, key=_objective))
        return next(filter(self._holds_up, ranked[_FINALISTS:]), None)

    def _with_period_checked(self, policy: LearnedPolicy) -> LearnedPolicy:
        """A crowd's validations have few runs, which miss the rare jams of too short a period."""
        if not (self._shortens and is_crowd(self._settings.scenarios)):
            return policy
        checked, validation = at_best_period(policy, self._settings.seed, _CROWD_EFFORT)
        checked.origin["validation_objective"] = validation.objective
        return checked if validation.usable else policy

    def _holds_up(self, policy: LearnedPolicy) -> bool:
        validation = validate(policy, self._settings.seed, _FINAL_EFFORT)
        policy.origin["validation_objective"] = validation.objective
        return validation.usable

    @property
    def _is_racing(self) -> bool:
        return len(self._progress.curve) < self._race

    @property
    def _share_of_heat(self) -> float:
        rollouts = self._heat * self._every
        return self._progress.rollouts % rollouts / rollouts

    def _cluster_size(self) -> int:
        """It grows to the scenario's while a start is at its first period."""
        sizes = smaller_sizes(self._settings)
        if sizes and self._is_racing and self._share_of_heat < _SHARE_AT_FIRST_PERIOD:
            return sizes[int(len(sizes) * self._share_of_heat / _SHARE_AT_FIRST_PERIOD)]
        return self._settings.scenario.cluster_size

    def _period_in_race(self) -> int:
        """The first for a while, and then ever nearer to one slot for each user."""
        settings, scenario, share = self._settings, self._settings.scenario, self._share_of_heat
        shortest = min(
            _SHORTEST_PERIOD * scenario.cluster_size / scenario.capacity, settings.period
        )
        way = max(share - _SHARE_AT_FIRST_PERIOD, 0) / (1 - _SHARE_AT_FIRST_PERIOD)
        return max(round(settings.period + way * (shortest - settings.period)), 2)

    def _share_of_rate(self) -> float:
        """All of it in the race. It then falls to 0, and faster once the run is cooling down."""
        done, cools_from = self._progress.rollouts, self._progress.cools_from
        total = self._settings.rollouts
        share = min((total - (cools_from or done)) / max(total - self._race * self._every, 1), 1)
        if cools_from:
            share *= (self.last_rollout - done) / (self.last_rollout - cools_from)
        return share

    def _validate(self) -> float:
        settings, progress, learner = self._settings, self._progress, self._learner
        origin = {"command": settings.command(), "seed": settings.seed}
        origin |= {"settings": settings.to_dict(), "steps": self.steps}
        policy = LearnedPolicy(learner.actor(), settings.kind, learner.config, origin)
        if self._is_racing:
            policy = at_safe_slip(policy)
            validation = validate(policy, settings.seed)
        else:
            policy, validation = at_best_period(policy, settings.seed)
        learner.config, self._latest = policy.config, [policy]
        point = {"steps": self.steps, **validation._asdict(), "pace": policy.config.period}
        earlier = progress.curve[-1].get("seconds", 0) if progress.curve else 0
        point["seconds"] = round(earlier + time.process_time() - self._timed_from, 1)
        self._timed_from = time.process_time()
        progress.curve.append(strict(point))
        if validation.usable:
            policy.origin["validation_objective"] = validation.objective
            ranked = sorted([*progress.finalists, policy], key=_objective)
            progress.finalists = ranked[: _FINALISTS + _RESERVES]
        self._steer(validation.merit)
        return validation.objective

    def _steer(self, merit: float) -> None:
        settings, progress, count = self._settings, self._progress, len(self._progress.curve)
        record = progress.champion.merit if progress.champion else math.inf
        if progress.champion is None or merit < record:
            progress.champion = self.snapshot(merit)
        if count < self._race:
            if count % self._heat == 0:
                self._go_on_from(TrainingState({}, self._config_of_start(count // self._heat)))
            return
        if count == self._race or merit > _COLLAPSE * record:
            self._go_on_from(progress.champion)
        has_gained = count == self._race or merit < (1 - _LEAST_GAIN) * record
        progress.stalls = 0 if has_gained else progress.stalls + 1
        is_stalled = 0 < settings.patience <= progress.stalls and progress.finalists
        if is_stalled and not progress.cools_from and progress.rollouts < settings.rollouts:
            progress.cools_from = progress.rollouts

    def _config_of_start(self, start: int) -> PolicyConfig:
        """Every second start has no period, if its observation can do without."""
        config = self._settings.config
        if start % 2 and config.observation == "memory":
            return replace(config, period=0)
        return config

    def _go_on_from(self, snapshot: TrainingState) -> None:
        """From random weights, if it holds none."""
        self._learner = new_learner(self._settings, self._progress.rollouts, snapshot.config)
        if snapshot.arrays or snapshot is self._progress.learner:
            self._learner.restore(snapshot.arrays)


def _objective(policy: LearnedPolicy) -> float:
    return float(policy.origin["validation_objective"])
