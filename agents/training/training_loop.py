"""The training loop: users are given something to agree on, and PPO refines it.

That is a period, or whatever a direct search finds. Where several learners race, the best goes on
until it stops improving. A second search, from the best checkpoint, ends the run.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

from aoi_gym.agents.training import periods
from aoi_gym.agents.training.direct_search import DirectSearch, sending_at_the_period
from aoi_gym.agents.training.folder import Progress, Reporter, TrainingState
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.agents.training.validation import Validation, at_best_period, at_safe_slip, validate
from aoi_gym.learned.policy_config import PolicyConfig
from aoi_gym.learned.policy_file import LearnedPolicy
from aoi_gym.model.randomness import Stream, generator
from aoi_gym.networks.mlp import Mlp
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.result import strict

_FINALISTS, _RESERVES, _FINAL_EFFORT = 3, 7, 4
#: The boldest policies and periods have rare jams, which only many runs show.
_LAST_EFFORT = 12
#: Factors for the logits of a policy that is too sure of itself.
_SOFTENINGS = (0.8, 0.6, 0.4)
_RACE_SHARE = 0.6
#: The share of the search's decisions that may go on finding an equilibrium. The rest end the run.
_FIRST_SEARCH_SHARE = 0.7
#: For a progress bar: about this many decisions of a search take as long as one step of PPO.
_DECISIONS_IN_A_STEP = 10
_LEAST_GAIN = 0.002
#: A learner that is this many times worse than the best so far has collapsed, and goes back to it.
_COLLAPSE = 1.5


class TrainingLoop:
    def __init__(self, settings: TrainingSettings, progress: Progress, report: Reporter) -> None:
        self._settings, self._progress, self._reporter = settings, progress, report
        self._every = math.ceil(settings.rollouts / settings.validations)
        validations = math.ceil(settings.rollouts / self._every)
        #: The validations that each learner gets first, in which any period is shortened.
        self._heat = 0
        if settings.learners > 1 or periods.keeps_a_period(settings.config):
            self._heat = int(_RACE_SHARE * validations / settings.learners)
        self._race = self._heat * settings.learners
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

    def snapshot(self, merit: float = math.inf) -> TrainingState:
        return TrainingState(self._learner.state(), self._learner.config, merit)

    def advance(self) -> dict[str, float]:
        """One rollout, and a validation if one is due. Returns what to plot."""
        self._report()
        if self._settings.has_skip and self._learner.is_untrained:
            self._start_coordinated()
        if self._is_racing and periods.keeps_a_period(self._learner.config):
            self._learner.config = periods.shortened(self._settings.config, self._share_of_heat)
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

    def finish(self) -> LearnedPolicy | None:
        """The run's result, if any. The time that this takes goes to the last validation."""
        winner = self._winner()
        self._progress.curve[-1]["seconds"] = self._seconds_so_far()
        return winner

    def _winner(self) -> LearnedPolicy | None:
        """The best of many noisy scores flatters luck, so the best race the last, for longer.

        That can bring out a rare jam which they all share. Then a reserve stands in.
        """
        racers = list(dict.fromkeys([*self._progress.finalists[:_FINALISTS], *self._latest]))
        best = min(filter(self._holds_up, racers), key=_objective, default=None)
        best = best or next(filter(self._holds_up, self._reserves()), None)
        if best is None:
            return None
        return self._with_period_checked(self._searched(best) if self._settings.search else best)

    def _reserves(self) -> Iterator[LearnedPolicy]:
        """The next best, and then the best with more chance in its choices, which ends jams."""
        ranked = self._progress.finalists
        yield from ranked[_FINALISTS:]
        for best, factor in itertools.product(ranked[:1], _SOFTENINGS):
            yield self._policy(best.actor.rescaled(factor, 0), best.config)

    def _searched(self, policy: LearnedPolicy) -> LearnedPolicy:
        """A user that moves sets off other moves, later than PPO's reward looks. F counts those."""
        actor = self._search(policy.actor, policy.config, share=1)
        rivals = [policy, self._policy(actor, policy.config)]
        usable = [each for each in rivals if self._holds_up(each, _LAST_EFFORT)]
        return min(usable, key=_objective, default=policy)

    def _start_coordinated(self) -> None:
        learner = self._learner
        actor, config = learner.actor(), learner.config
        if periods.keeps_a_period(config):
            learner.network.adopt(sending_at_the_period(actor, config))
        elif self._settings.search:
            actor = self._search(actor, config, _FIRST_SEARCH_SHARE)
            learner.network.adopt(actor)
            # It is entered now, as PPO may harm it.
            self._enter(*at_safe_slip(self._policy(actor, config), self._settings.seed))

    def _search(self, actor: Mlp, config: PolicyConfig, share: float) -> Mlp:
        """Until this share of the run's decisions for searching is spent."""
        settings, progress = self._settings, self._progress
        rng = generator(Stream.TRAINING, settings.seed, progress.rollouts)
        before = progress.search_steps
        search = DirectSearch(actor, config, share * settings.search * settings.steps - before, rng)
        for decisions in search.generations():
            progress.search_steps = before + decisions
            self._report()
        progress.search_steps = before + search.decisions
        return search.best_guess

    def _report(self) -> None:
        settings, progress = self._settings, self._progress
        done = self.steps + progress.search_steps // _DECISIONS_IN_A_STEP
        most = self.last_rollout * settings.rollout_samples
        most += round(settings.search * settings.steps / _DECISIONS_IN_A_STEP)
        best = min(map(_objective, progress.finalists), default=math.inf)
        self._reporter(min(done, most), most, best)

    def _with_period_checked(self, policy: LearnedPolicy) -> LearnedPolicy:
        if not periods.keeps_a_period(policy.config):
            return policy
        checked, validation = at_best_period(policy, self._settings.seed, effort=_LAST_EFFORT)
        checked.origin["validation_objective"] = validation.objective
        return checked if validation.usable else policy

    def _holds_up(self, policy: LearnedPolicy, effort: int = _FINAL_EFFORT) -> bool:
        validation = validate(policy, self._settings.seed, effort)
        policy.origin["validation_objective"] = validation.objective
        return validation.usable

    @property
    def _is_racing(self) -> bool:
        return len(self._progress.curve) < self._race

    @property
    def _share_of_heat(self) -> float:
        rollouts = self._heat * self._every
        return self._progress.rollouts % rollouts / rollouts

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
        policy = self._policy(learner.actor(), learner.config)
        policy, validation = at_best_period(policy, settings.seed, self._is_racing)
        learner.config, self._latest = policy.config, [policy]
        point = {
            "steps": self.steps,
            "objective": validation.objective,
            "usable": validation.usable,
            "period": policy.config.period,
        }
        progress.curve.append(strict(point | {"seconds": self._seconds_so_far()}))
        self._enter(policy, validation)
        self._steer(validation.merit)
        return validation.objective

    def _seconds_so_far(self) -> float:
        """For the curve's last point, from which the next call counts."""
        curve, now = self._progress.curve, time.process_time()
        earlier = curve[-1].get("seconds", 0) if curve else 0
        seconds, self._timed_from = earlier + now - self._timed_from, now
        return round(float(seconds), 1)

    def _policy(self, actor: Mlp, config: PolicyConfig) -> LearnedPolicy:
        settings = self._settings
        origin = {"command": settings.command(), "seed": settings.seed}
        origin |= {"settings": settings.to_dict(), "steps": self.steps}
        origin |= {"search_steps": self._progress.search_steps}
        return LearnedPolicy(actor, settings.kind, config, origin)

    def _enter(self, policy: LearnedPolicy, validation: Validation) -> None:
        if validation.usable:
            policy.origin["validation_objective"] = validation.objective
            ranked = sorted([*self._progress.finalists, policy], key=_objective)
            self._progress.finalists = ranked[: _FINALISTS + _RESERVES]

    def _steer(self, merit: float) -> None:
        settings, progress, count = self._settings, self._progress, len(self._progress.curve)
        record = progress.champion.merit if progress.champion else math.inf
        if progress.champion is None or merit < record:
            progress.champion = self.snapshot(merit)
        if count < self._race:
            if count % self._heat == 0:
                self._go_on_from(TrainingState({}, self._config_of_learner(count // self._heat)))
            return
        if count == self._race or merit > _COLLAPSE * record:
            self._go_on_from(progress.champion)
        has_gained = count == self._race or merit < (1 - _LEAST_GAIN) * record
        progress.stalls = 0 if has_gained else progress.stalls + 1
        is_stalled = 0 < settings.patience <= progress.stalls and progress.finalists
        if is_stalled and not progress.cools_from and progress.rollouts < settings.rollouts:
            progress.cools_from = progress.rollouts

    def _config_of_learner(self, start: int) -> PolicyConfig:
        """Every second learner has no period, if its observation can do without."""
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
