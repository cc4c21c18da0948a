"""`@aoi_gym.rule`: one user's function as a policy, its kernel, and the check of that kernel."""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, Self, overload

import cloudpickle
import numba
import numpy as np

from aoi_gym.compiler.compiling import compiled_as_python
from aoi_gym.compiler.freezing import code_in, digest_of, frozen, names_in
from aoi_gym.compiler.jit import IS_COMPILING, helper
from aoi_gym.compiler.mistakes import Subject
from aoi_gym.compiler.pointers import local_record
from aoi_gym.engine.policy_kernel import (
    NEVER,
    NoProbabilityError,
    PolicyKernel,
    PolicyState,
    for_each_user,
)
from aoi_gym.model.channel import Channel, stress_test
from aoi_gym.model.extension_code import fields_set_by
from aoi_gym.model.levels import CENTRAL, LEVELS, USER_LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import LEVEL_OF_FACT, MAX_HISTORY, State, choosing
from aoi_gym.model.user_record import Place, UserRecord, with_parameters
from aoi_gym.policies.protocol import CompiledPolicy, Prepared, level_of
from aoi_gym.support.checks import InputError, folded, shown, whole
from aoi_gym.support.user import User, fields_of
from aoi_gym.tuning.tunable import Tunable, of_scenario

MOST_MEMORY = 4096

UserFunction = Callable[..., Any]
Memory = int | Callable[..., int]


@overload
def rule(function: UserFunction, /) -> "Rule": ...
@overload
def rule(
    *, feedback: str = "none", memory: Memory = 0, history: int = 0
) -> Callable[[UserFunction], "Rule"]: ...
def rule(
    function: UserFunction | None = None,
    /,
    *,
    feedback: str = "none",
    memory: Memory = 0,
    history: int = 0,
) -> Any:
    """Make a compiled policy of a function that decides for one user in one slot.

    Args:
        function: It returns the user's probability of sending. Its first argument is a `User`. Any
            further ones are parameters. One whose value is a pair (low, high) is tuned, and `tuned`
            makes such a range follow the scenario.
        feedback: What the user knows: "none", "ack" or "sense".
        memory: How many floats `user.memory` holds. They are 0 at the start. It may be a function
            of the scenario, and of any parameters that it names after that.
        history: How many past gaps between attempts `user.gaps` holds, up to 32.

    Returns:
        A policy. Calling it with new values for its parameters gives another.

    Raises:
        InputError: If a setting is out of range. Also when it is evaluated, if the function
            cannot be compiled, or then does not behave as its Python does.

    Examples:
        >>> import aoi_gym
        >>> @aoi_gym.rule(feedback="ack")
        ... def patient(user, threshold=16):
        ...     return 0.25 if user.age >= threshold else 0
        >>> round(aoi_gym.evaluate(patient(threshold=18)).objective)
        8
    """
    if function is None:
        return lambda function: Rule(function, feedback, memory, history)
    return Rule(function, feedback, memory, history)


class Rule(Tunable):
    is_self_contained = True

    def __init__(self, function: UserFunction, feedback: str, memory: Memory, history: int) -> None:
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function):
            raise InputError(
                f'rule decorates a function, as in @rule(feedback="ack"), got {shown(function)}'
            )
        if folded(str(feedback)) == CENTRAL.name:
            raise InputError(
                "a rule sees one user, so at feedback 'central' write a Policy instead"
            )
        super().__init__(function)
        self.feedback = level_named("feedback level for a rule", feedback, USER_LEVELS).name
        self.memory = memory if callable(memory) else whole("memory", memory, 0, MOST_MEMORY)
        self.history = whole("history", history, 0, MAX_HISTORY)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle looks for a function under its name, and would find the rule there."""
        return _unpickled, (cloudpickle.dumps(vars(self)),)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def snapshot(self) -> Self:
        twin = copy.copy(self)
        if not self.is_built_in and IS_COMPILING:
            twin.function = frozen(self.function)
        return twin

    def content_digest(self) -> str | None:
        if self.is_built_in or any(
            map(callable, [self.memory, *(getattr(x, "search", x) for x in self.defaults.values())])
        ):
            return None  # the package has a digest of its own, and those functions are not frozen
        settings = (
            repr(self.defaults),
            repr(self.arguments),
            self.feedback,
            self.memory,
            self.history,
        )
        return digest_of((frozen(self.function), settings))

    def for_scenario(self, scenario: Scenario) -> Prepared:
        prepared = super().for_scenario(scenario)
        assert isinstance(prepared.policy, CompiledRule)
        prepared.policy.stress_test(scenario)
        return prepared

    def prepared_with(self, scenario: Scenario, values: dict[str, Any]) -> Prepared:
        memory = (
            of_scenario(self.memory, scenario, values) if callable(self.memory) else self.memory
        )
        sizes = whole("memory", memory, 0, MOST_MEMORY), self.history
        numbers = self.all_values(scenario, values)
        policy = CompiledRule(self.function, self.is_built_in, self.feedback, *sizes, numbers)
        return Prepared(policy, values)


def _unpickled(pickled: bytes) -> Rule:
    found = object.__new__(Rule)
    vars(found).update(cloudpickle.loads(pickled))
    return found


#: The places in `PolicyState.asked`.
_USER, _ANSWER, _CHOICE = range(3)
_USERS_COMPARED = 8
_compiled: dict[tuple[Any, ...], "_Code"] = {}
_stress_tested: set[Any] = set()


class NoChoiceError(ValueError):
    """A rule chose something that is no choice."""


class CompiledRule(CompiledPolicy):
    """A `trusted` function is the package's own, which its tests compare with its Python."""

    def __init__(
        self,
        function: Any,
        trusted: bool,
        feedback: str,
        memory: int,
        history: int,
        values: tuple[Any, ...],
    ) -> None:
        self._function, self._is_trusted = function, trusted or not IS_COMPILING
        self.feedback, self._memory, self.history, self._values = feedback, memory, history, values

    def __getstate__(self) -> bytes:
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, pickled: bytes) -> None:
        vars(self).update(cloudpickle.loads(pickled))

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        act, values = self._code(scenario).act, np.array(self._values, np.float64)
        return PolicyKernel(act, values, memory=self._memory, explain=self._explained)

    def stress_test(self, scenario: Scenario) -> None:
        kernel = self.kernel(scenario)  # so that a mistake is reported before any run
        tested = (kernel.act, self._values, self._memory, self.history, scenario)
        if self._is_trusted or tested in _stress_tested:
            return
        assert kernel.address  # compiled here, since errors of the short runs are passed over
        channel = Channel.started(scenario, np.arange(3, dtype=np.uint64), self.history)
        state = kernel.start(channel)

        def play(slots: int) -> None:
            for _ in range(min(slots, 64)):
                kernel.act_once(channel, state)
                channel.step(channel.state.sending)

        stress_test(channel, play, lambda: self.compare_with_python(channel, state))
        _stress_tested.add(tested)

    def compare_with_python(self, channel: Channel, state: PolicyState) -> None:
        if self._is_trusted:
            return
        code, kernel = self._code(channel.scenario), self.kernel(channel.scenario)
        playing = np.flatnonzero((state.joins <= channel.slot) & (channel.state.age > 0))
        trial = state._replace(joins=np.full_like(state.joins, NEVER), asked=state.asked.copy())
        scratch = Channel(
            channel.scenario, channel.state._replace(sending=channel.state.sending.copy())
        )
        for user in np.random.default_rng(channel.slot).permutation(playing)[:_USERS_COMPARED]:
            trial.joins[user], before = 0, state.memory[user].copy()
            try:
                kernel.act_once(scratch, trial)
            except Exception:  # no silent difference, and this may be no state that it ever meets
                continue
            finally:
                kept = {"memory": state.memory[user].copy(), "choice": trial.asked[_CHOICE]}
                trial.joins[user], state.memory[user] = NEVER, before
            kept = {name: value for name, value in kept.items() if name in code.user.type.fields}
            arguments = functools.partial(self._arguments_in_python, channel, state, int(user))
            code.subject.require_same(arguments, trial.asked[_ANSWER], kept)

    def _code(self, scenario: Scenario) -> "_Code":
        """Compiled once for each state of the function and of the values that it reads."""
        function, kinds = self._function, tuple(map(type, self._values))
        state = {} if self._is_trusted and IS_COMPILING else scenario.extensions.state
        name = (function.__module__, function.__name__, id(function) * (not IS_COMPILING))
        key = (
            name if self._is_trusted else digest_of(function),
            self.feedback,
            *state.items(),
            kinds,
        )
        if key not in _compiled:
            _compiled[key] = _Code(function, self._is_trusted, level_of(self), state, kinds)
        return _compiled[key]

    def _arguments_in_python(self, channel: Channel, state: PolicyState, user: int) -> Any:
        _, clusters, size = channel.shape
        place = Place(
            user // (clusters * size),
            user // size,
            channel.slot,
            state.user_keys[user],
            0,
            state.memory,
        )
        plain = self._code(channel.scenario).user.in_python(channel.state, place, user)
        if channel.state.fresh[user] and hasattr(plain, "memory"):
            plain.memory[:] = 0
        return plain, *self._values

    def _explained(self, error: Exception, channel: Channel, state: PolicyState) -> Exception:
        if state.asked[_USER] < 0:
            return error
        subject, problem = self._code(channel.scenario).subject, ""
        arguments = self._arguments_in_python(channel, state, int(state.asked[_USER]))
        if isinstance(error, NoChoiceError):
            problem = f"chooses {state.asked[_CHOICE]:g}, but the choices go from 0 to "
            problem += f"{channel.scenario.choices - 1}"
            return subject.failure(error, arguments, problem, lambda: arguments[0].choice)
        if isinstance(error, NoProbabilityError):
            problem = f"returns {state.asked[_ANSWER]:g}, which is no probability from 0 to 1"
        elif isinstance(error, IndexError):
            sizes = f"memory={self._memory} and history={self.history}"
            problem = f"indexes past the end of an array. It is declared with {sizes}"
        return subject.failure(error, arguments, problem)


class _Code:
    """`state` has the level of each piece of the extensions' state."""

    def __init__(
        self, function: Any, trusted: bool, level: Level, state: dict[str, Any], kinds: Any
    ) -> None:
        withheld = {
            name: f"which takes feedback={lowest!r}, but its level is {level.name!r}"
            if lowest
            else "which the extension hides from every level"
            for name, lowest in (LEVEL_OF_FACT | state).items()
            if not (lowest and level.covers(LEVELS[lowest]))
        }
        fields = tuple(name for name in (*fields_of(User), *state) if name not in withheld)
        must_return = "a probability from 0 to 1, True or False"
        label = f"rule {function.__name__}"
        self.subject = Subject(label, function, function.__code__, must_return, fields, withheld)
        reachable = frozen(function)
        named = {name for code in code_in(reachable) for name in names_in(code)}
        self.user = UserRecord(User, named.intersection(fields) | {"since_attempt"}, list(state))
        writes = {name: at for name, at in fields_set_by(reachable).items() if name in fields}
        for name in writes.keys() - {"choice"}:
            problem = f"sets {name}, but only user.choice and the items of user.memory can be set"
            raise self.subject.error(problem, writes[name])
        if trusted:
            compiled = helper(function)
        else:
            numbers = (numba.typeof(kind()) for kind in kinds)
            compiled = compiled_as_python(function, self.subject, (self.user.type, *numbers))
        decide = _deciding(self.user, with_parameters(compiled, kinds))
        self.act = for_each_user(decide, *((function, level.name, kinds) if trusted else ()))


def _deciding(user_record: UserRecord, call: Any) -> Any:
    load, kind = user_record.load, user_record.type

    @helper
    def chosen(state: State, policy: PolicyState, record: Any) -> Any:
        policy.asked[_CHOICE] = record.choice
        if not 0 <= record.choice < state.envs[0].choices:
            raise NoChoiceError
        return choosing(record.choice) if state.envs[0].choices > 1 else 1

    @helper
    def uniform(state: State, policy: PolicyState, record: Any) -> Any:
        return 1

    attempt = chosen if "choice" in kind.fields else uniform

    def decide(state: State, policy: PolicyState, env: int, cluster: int, user: int) -> Any:
        if state.fresh[user]:
            for item in range(policy.memory.shape[1]):
                policy.memory[user, item] = 0
        policy.asked[_USER], record = user, local_record(kind)
        place = Place(
            env, cluster, state.envs[env].slot, policy.user_keys[user], 0.0, policy.memory
        )
        load(state, place, user, record)
        policy.asked[_ANSWER] = probability = float(call(record, policy.settings))
        return probability, attempt(state, policy, record)

    return helper(decide)
