"""`@aoi_gym.rule`."""

import copy
import inspect
import numbers
from collections.abc import Callable
from typing import Any, overload

import cloudpickle
import numpy as np

from aoi_gym.compiler.jit import IS_COMPILING
from aoi_gym.engine.outcome import OutcomeSource
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import CENTRAL, USER_LEVELS, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, level_of
from aoi_gym.policies.ranges import Range, is_range
from aoi_gym.rules.comparing import ComparedLoop, PythonCheck
from aoi_gym.rules.compiling import compiled_rule, is_built_in
from aoi_gym.rules.freezing import frozen
from aoi_gym.rules.user import explained_failure
from aoi_gym.support.checks import choice, folded, shown, whole
from aoi_gym.support.errors import InputError
from aoi_gym.tuning.search import tune

MOST_MEMORY = 4096

UserFunction = Callable[..., Any]


@overload
def rule(function: UserFunction, /) -> "Rule": ...
@overload
def rule(
    *, feedback: str = "none", memory: int = 0, history: int = 0
) -> Callable[[UserFunction], "Rule"]: ...
def rule(
    function: UserFunction | None = None,
    /,
    *,
    feedback: str = "none",
    memory: int = 0,
    history: int = 0,
) -> Any:
    """Make a compiled policy of a function that decides for one user in one slot.

    Args:
        function: It returns the user's probability of sending. Its first argument, the user, has
            the fields of a `View` and the scenario's numbers. It also has `memory`, and `draw`, a
            uniform number that is new in each slot. Any further arguments are parameters, and one
            whose value is a pair (low, high) is tuned.
        feedback: What the user knows: "none", "ack" or "sense".
        memory: How many floats `user.memory` holds. They are 0 at the start.
        history: How many past gaps between attempts `user.gaps` holds, up to 32.

    Returns:
        A policy. Calling it with new values for its parameters gives another.

    Raises:
        InputError: If a setting is out of range. Also when it is scored, if the function cannot
            be compiled, or then does not behave as its Python does.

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


class Rule(CompiledPolicy):
    def __init__(
        self,
        function: UserFunction,
        feedback: str = "none",
        memory: int = 0,
        history: int = 0,
    ) -> None:
        function = getattr(function, "py_func", function)
        if not inspect.isfunction(function):
            raise InputError(
                f'rule decorates a function, as in @rule(feedback="ack"), got {shown(function)}'
            )
        if folded(str(feedback)) == CENTRAL.name:
            raise InputError(
                "a rule sees one user, so at feedback 'central' write a Policy instead"
            )
        self.feedback = level_named("feedback level for a rule", feedback, USER_LEVELS).name
        self.memory = whole("memory", memory, 0, MOST_MEMORY)
        self.history = whole("history", history, 0, MAX_HISTORY)
        self.function: UserFunction = function
        self.depends_on_cost = not is_built_in(function)  # a user's rule is taken to read it all
        self.__name__, self.__doc__ = function.__name__, function.__doc__
        parameters = list(inspect.signature(function).parameters.values())
        if not parameters or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
            raise InputError(
                f"{self.__name__} must take a user and then named parameters, with no *args"
            )
        self.parameters = {p.name: p.default for p in parameters[1:]}
        #: Those that differ from the function's defaults, for the policy's label.
        self.arguments: dict[str, Any] = {}
        self._set(
            {name: x for name, x in self.parameters.items() if x is not inspect.Parameter.empty}
        )

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        named = [inspect.Parameter(name, keyword, default=x) for name, x in self.parameters.items()]
        return inspect.Signature(named)

    def __call__(self, **values: Any) -> "Rule":
        """The same rule with other values, or ranges, of its parameters."""
        other, what = copy.copy(self), f"{self.__name__} parameter"
        named = {choice(what, name, self.parameters): value for name, value in values.items()}
        other._set(named)
        other.arguments = self.arguments | {name: other.parameters[name] for name in named}
        return other

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"function": _ByValue(self.function)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(self.function, _ByValue):  # a shallow copy
            self.function = self.function.__wrapped__

    def __repr__(self) -> str:
        return f"{self.__name__}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"

    def snapshot(self) -> "Rule":
        if is_built_in(self.function) or not IS_COMPILING:
            return self
        twin = copy.copy(self)
        twin.function = frozen(self.function)
        return twin

    def plan(self, scenario: Scenario) -> Plan:
        if missing := [name for name, x in self.parameters.items() if x is inspect.Parameter.empty]:
            raise InputError(
                f"{self.__name__} needs a value, or a range, for {' and '.join(missing)}"
            )
        fixed = self.snapshot()
        if any(isinstance(value, Range) for value in self.parameters.values()):
            return tune(lambda **values: fixed(**values).plan(scenario), self.parameters, scenario)
        fixed.program(scenario)  # so that a mistake is reported as one of input
        return Plan(fixed, dict(self.parameters))

    def program(self, scenario: Scenario) -> Program:
        values = tuple(self.parameters.values())
        if not all(isinstance(value, numbers.Real) for value in values):
            raise InputError(f"{self.__name__} has parameters left to settle: give it to evaluate")
        ask = compiled_rule(self.function, level_of(self), scenario, tuple(map(type, values)))
        explain = explained_failure(self.function, level_of(self), values)
        return Program(ask, np.array(values, np.float64), memory=self.memory, explain=explain)

    def refuse_if_unsound(self, scenario: Scenario) -> None:
        if comparison := self._comparison(scenario):
            comparison.probe(scenario, self.history)
            comparison.check(scenario)

    def checked(self, source: OutcomeSource, shown: Channel, state: PolicyState) -> OutcomeSource:
        comparison = self._comparison(shown.scenario)
        return ComparedLoop(source, shown, state, comparison) if comparison else source

    def _comparison(self, scenario: Scenario) -> PythonCheck | None:
        if is_built_in(self.function) or not IS_COMPILING:
            return None
        values, program = tuple(self.parameters.values()), self.program(scenario)
        return PythonCheck(frozen(self.function), values, program, level_of(self))

    def _set(self, values: dict[str, Any]) -> None:
        self.parameters = self.parameters | {name: _checked(name, x) for name, x in values.items()}


class _ByValue:
    """Pickle looks for a function under its name, and would find the rule there."""

    def __init__(self, function: UserFunction) -> None:
        self.__wrapped__ = function

    def __deepcopy__(self, memo: dict[int, Any]) -> UserFunction:
        return self.__wrapped__

    def __reduce__(self) -> tuple[Any, ...]:
        return cloudpickle.loads, (cloudpickle.dumps(self.__wrapped__),)


def _checked(name: str, value: Any) -> Any:
    if is_range(value):
        return Range.given(name, value)
    plain = value.item() if isinstance(value, np.generic) else value
    if (
        not isinstance(plain, int | float)
        or plain != plain
        or (isinstance(plain, int) and abs(plain) > 2**53)
    ):
        raise InputError(
            f"a rule's parameter must be a number, or a range such as (0.1, 0.5) or 0.1..0.5, "
            f"but {name} is {shown(value)}"
        )
    return plain
