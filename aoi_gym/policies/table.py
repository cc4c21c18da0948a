"""Policies that are a table of probabilities."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.compiler.freezing import digest_of
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.jumping import GapDistribution
from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, for_each_user
from aoi_gym.model.levels import ACK, NONE, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, known_gain
from aoi_gym.policies.protocol import CompiledPolicy, Policy, Prepared
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import InputError, shown
from aoi_gym.theory.exact import exact_or_none

MAX_TABLE_LENGTH = 10_000_000
_TABLE_LEVELS = {level.name: level for level in (NONE, ACK)}


class TablePolicy(Policy):
    """A policy that looks its probability of sending up in a table. It is the fastest kind.

    Args:
        chances: The probabilities h(1), h(2), and so on. The last holds for ever after. Leave it
            out in a subclass that overrides `table`.
        feedback: With "none", the index is the number of slots since the user's last attempt.
            With "ack" it is the user's gain, and a user with no gain is silent.

    Raises:
        InputError: If an entry is no probability, or the level is another one.

    Examples:
        >>> import aoi_gym
        >>> rest_three_slots = aoi_gym.TablePolicy([0, 0, 0, 0.15])
        >>> aoi_gym.evaluate(rest_three_slots).ratio < 1
        True
    """

    _probabilities: Floats | None = None

    def __init__(self, chances: ArrayLike | None = None, feedback: str | None = None) -> None:
        if chances is not None:
            self._probabilities = _checked_probabilities(chances)
        if feedback is not None:
            self.feedback = level_named("feedback level for a table", feedback, _TABLE_LEVELS).name

    def table(self, scenario: Scenario) -> ArrayLike:
        """Override this to compute the table from the scenario.

        Args:
            scenario: The scenario that is about to be played.

        Returns:
            The probabilities h(1), h(2), and so on.
        """
        if self._probabilities is None:
            raise InputError(f"{type(self).__name__} needs chances, or a table(scenario) method")
        return self._probabilities

    def for_scenario(self, scenario: Scenario) -> Prepared:
        return prepared_table(scenario, self.table(scenario), feedback=self.feedback)

    def content_digest(self) -> str | None:
        return (
            digest_of((self._probabilities, self.feedback)) if type(self) is TablePolicy else None
        )


class Table(CompiledPolicy):
    """A prepared table."""

    def __init__(self, probabilities: ArrayLike, feedback: str = "none") -> None:
        self.feedback = level_named("feedback level for a table", feedback, _TABLE_LEVELS).name
        checked = _checked_probabilities(probabilities)
        changes = np.flatnonzero(checked != checked[-1])
        self.probabilities = checked[: changes[-1] + 2 if len(changes) else 1]
        self.gaps, self.is_by_gain = GapDistribution(self.probabilities), self.feedback == ACK.name

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        return PolicyKernel(_follow_table, np.array([float(self.is_by_gain)]), self.probabilities)

    def timescale(self, scenario: Scenario) -> float:
        gap, last = self.gaps.mean, float(self.probabilities[-1])
        if self.is_by_gain:
            return gap
        silent, success = max(1 - 1 / gap, 1e-300), 1 - float(scenario.users.erasure.max())
        delivery = success * silent ** (scenario.cluster_size - 1) / gap
        rarest = min(delivery, silent**scenario.n_users, last or 1.0)
        return 1 / max(rarest, 1e-300)

    def exact(self, scenario: Scenario) -> float | None:
        if len(self.probabilities) > 2 or self.is_by_gain:
            return None
        return exact_or_none(
            scenario, float(self.probabilities[-1]), 1 - float(self.probabilities[0])
        )


def is_steady_from_the_start(policy: Policy) -> TypeGuard[Table]:
    """Whether each user can start in its own steady state, and so needs no late join."""
    return isinstance(policy, Table) and not policy.is_by_gain


@helper
def _look_up(state: State, policy: PolicyState, env: int, cluster: int, user: int) -> Any:
    is_by_gain, table = policy.settings[0], policy.table
    index = known_gain(state, user) if is_by_gain else state.since_attempt[user]
    return (table[np.uint64(min(index, len(table)) - 1)] if index else 0.0), 1


_follow_table = for_each_user(_look_up, _look_up)


def prepared_table(
    scenario: Scenario,
    probabilities: ArrayLike,
    params: dict[str, Any] | None = None,
    feedback: str = "none",
) -> Prepared:
    table = Table(probabilities, feedback)
    return Prepared(table, params or {}, table.exact(scenario))


def prepared_chain(scenario: Scenario, r: float, s: float, note: str = "") -> Prepared:
    return Prepared(Table([1 - s, r]), {"r": r, "s": s}, exact_or_none(scenario, r, s), note)


def _checked_probabilities(probabilities: ArrayLike) -> Floats:
    try:
        table = np.array(probabilities, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"a table must be a list of probabilities, got {shown(probabilities)}"
        ) from None
    if table.ndim != 1 or not 1 <= len(table) <= MAX_TABLE_LENGTH:
        raise InputError(
            f"a table must be a flat list of 1 to {MAX_TABLE_LENGTH:,} probabilities, "
            f"got shape {table.shape}"
        )
    wrong = np.flatnonzero(~((table >= 0) & (table <= 1)))
    if len(wrong):
        raise InputError(
            f"probabilities must be from 0 to 1, got h({wrong[0] + 1}) = {table[wrong[0]]}"
        )
    return table
