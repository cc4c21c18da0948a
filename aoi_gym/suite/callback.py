"""A stable-baselines3 callback that watches the true F, which no reward tells."""

import math
from collections.abc import Callable
from pathlib import Path

from stable_baselines3.common.callbacks import BaseCallback

from aoi_gym.adapters.as_policy import as_policy
from aoi_gym.catalog.names import PolicyLike
from aoi_gym.scoring.result import Result
from aoi_gym.support.checks import InputError


class ScoreCallback(BaseCallback):
    """Made by `Task.callback`.

    Attributes:
        history: The steps and F at each check.
        best: The least F so far, also of a model that was in the file.
    """

    def __init__(
        self,
        evaluate: Callable[[PolicyLike], Result],
        rule: PolicyLike,
        file: Path | None,
        checks: int,
    ) -> None:
        super().__init__()
        self._evaluate, self._rule, self._file, self._checks = evaluate, rule, file, checks
        self.history: list[tuple[int, float]] = []
        self.best = math.inf

    def _init_callback(self) -> None:
        rivals = {"F/analytic": "analytic", "F/best_rule": self._rule}
        self._rivals = {tag: self._evaluate(each).objective for tag, each in rivals.items()}
        if self._file and self._file.exists() and self.best == math.inf:
            self.best = self._objective_of_saved(self._file)

    def _objective_of_saved(self, file: Path) -> float:
        normaliser = _normaliser_beside(file)
        try:
            saved = as_policy(file, normalizer=normaliser if normaliser.exists() else None)
            return self._evaluate(saved).objective
        except InputError as error:
            raise InputError(
                f"{file} exists, and cannot be evaluated to tell whether a new model is better: "
                f"{error}. Move it away, or give another file as best"
            ) from None

    def _on_training_start(self) -> None:
        self._every = (self.model._total_timesteps - self.model.num_timesteps) / self._checks
        self._due = self.model.num_timesteps + self._every

    def _on_rollout_start(self) -> None:
        """Between rollouts, where the weights have just changed."""
        if self.model.num_timesteps >= self._due:
            self._due += self._every
            self._check()

    def _on_training_end(self) -> None:
        self._check()

    def _on_step(self) -> bool:
        return True

    def _check(self) -> None:
        steps, objective = self.model.num_timesteps, self._evaluate(as_policy(self.model)).objective
        self.history.append((steps, objective))
        for tag, value in {"F/agent": objective, **self._rivals}.items():
            self.logger.record(tag, value)
        self.logger.dump(steps)
        if objective < self.best:
            self.best = objective
            if self._file:
                self._save(self._file)

    def _save(self, file: Path) -> None:
        """A normaliser goes beside the model, for `as_policy`'s `normalizer`."""
        unfinished = file.with_name(f"{file.stem}-unfinished.zip")
        self.model.save(unfinished)
        unfinished.replace(file)
        if normaliser := self.model.get_vec_normalize_env():
            normaliser.save(str(_normaliser_beside(file)))
        else:
            _normaliser_beside(file).unlink(missing_ok=True)


def _normaliser_beside(file: Path) -> Path:
    return file.with_name(f"{file.stem}_vecnormalize.pkl")
