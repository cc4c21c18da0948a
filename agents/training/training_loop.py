"""The training loop: a race between starts, then the winner until it stops improving."""

import math
from dataclasses import replace

from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.training.folder import Progress, TrainingState
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import Settings
from aoi_gym.agents.training.validation import at_best_period, validate
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.result import strict

_FINALISTS, _FINAL_EFFORT = 3, 4
#: Each start after the first has a period this many times longer or shorter than an earlier one.
_PERIOD_SPREAD = 1.25
_LEAST_GAIN = 0.002
#: A learner that is this many times worse than the best so far has collapsed, and goes back to it.
_COLLAPSE = 1.5


class TrainingLoop:
    def __init__(self, settings: Settings, progress: Progress) -> None:
        self._settings, self._progress = settings, progress
        self._every = math.ceil(settings.rollouts / settings.validations)
        validations = math.ceil(settings.rollouts / self._every)
        #: The validations that each start gets. All of them together get under half the run.
        self._heat = validations // (2 * settings.starts + 2) * (settings.starts > 1)
        self._race = self._heat * settings.starts
        self._latest: list[LearnedPolicy] = []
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
        """The best of many noisy scores flatters luck, so the best race the last, for longer."""
        usable = []
        for policy in dict.fromkeys([*self._progress.finalists, *self._latest]):
            validation = validate(policy, self._settings.seed, _FINAL_EFFORT)
            policy.origin["validation_objective"] = validation.objective
            usable += [policy] * validation.usable
        return min(usable, key=_objective, default=None)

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
        policy, validation = at_best_period(policy, settings.seed)
        learner.config, self._latest = policy.config, [policy]
        point = {"steps": self.steps, **validation._asdict(), "pace": policy.config.period}
        progress.curve.append(strict(point))
        if validation.usable:
            policy.origin["validation_objective"] = validation.objective
            progress.finalists = sorted([*progress.finalists, policy], key=_objective)[:_FINALISTS]
        self._steer(validation.merit)
        return validation.objective

    def _steer(self, merit: float) -> None:
        settings, progress, count = self._settings, self._progress, len(self._progress.curve)
        record = progress.champion.merit if progress.champion else math.inf
        if progress.champion is None or merit < record:
            progress.champion = self.snapshot(merit)
        if count < self._race:
            if count % self._heat == 0:
                start = count // self._heat
                factor = _PERIOD_SPREAD ** ((start + 1) // 2 * (1 if start % 2 else -1))
                period = settings.pace and max(round(settings.pace * factor), 2)
                self._go_on_from(TrainingState({}, replace(settings.config, period=period)))
            return
        if count == self._race or merit > _COLLAPSE * record:
            self._go_on_from(progress.champion)
        has_gained = count == self._race or merit < (1 - _LEAST_GAIN) * record
        progress.stalls = 0 if has_gained else progress.stalls + 1
        is_stalled = 0 < settings.patience <= progress.stalls and progress.finalists
        if is_stalled and not progress.cools_from and progress.rollouts < settings.rollouts:
            progress.cools_from = progress.rollouts

    def _go_on_from(self, snapshot: TrainingState) -> None:
        """From random weights, if it holds none."""
        self._learner = new_learner(self._settings, self._progress.rollouts, snapshot.config)
        if snapshot.arrays or snapshot is self._progress.learner:
            self._learner.restore(snapshot.arrays)


def _objective(policy: LearnedPolicy) -> float:
    return float(policy.origin["validation_objective"])
