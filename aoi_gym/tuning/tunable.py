"""A policy with named parameters, each of which is a value or a range to tune in."""

import copy
import functools
import inspect
import json
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Policy, Prepared
from aoi_gym.support.cache import (
    SCORING_FOLDERS,
    load_cached,
    package_folder,
    save_cached,
    sources_digest,
)
from aoi_gym.support.checks import InputError, choice, real, shown, whole
from aoi_gym.support.formats import read_json
from aoi_gym.tuning.ranges import Range, is_range
from aoi_gym.tuning.search import Choice, best_choice


@dataclass(frozen=True)
class _Tuned:
    search: Any
    limits: tuple[float, float]
    unless_given: tuple[str, float] | None
    neutral: float | None

    def checked(self, name: str, value: Any) -> Any:
        if is_range(value):
            given = Range.given(name, value)
            return Range(self.checked(name, given.low), self.checked(name, given.high))
        low, high = self.limits
        if not (isinstance(low, int) and isinstance(high, int)):
            return real(name, value, low, high)
        if name == "threshold":  # which a whole age reaches when it reaches the next whole number
            value = math.ceil(real(name, value, low, high) - 1e-9)
        return whole(name, value, low, high)


def tuned(
    search: Any,
    limits: tuple[float, float] = (-math.inf, math.inf),
    unless_given: tuple[str, float] | None = None,
    neutral: float | None = None,
) -> Any:
    """Make the default of a rule's parameter, where a plain (low, high) is not enough.

    Args:
        search: A `Range`, a pair or a value. Or a function from the scenario to one of those.
        limits: What the parameter may be when it is given. Two ints allow whole numbers only.
        unless_given: Another parameter, and the value that this one has once that one is given.
        neutral: A value at which it does nothing, so that results need not show it.

    Returns:
        The default to write in the rule's signature.

    Raises:
        InputError: When the rule is given a value outside `limits`.

    Examples:
        >>> import aoi_gym
        >>> def around_n(scenario):
        ...     return aoi_gym.Range(scenario.cluster_size, 4 * scenario.cluster_size)
        >>> @aoi_gym.rule(feedback="ack")
        ... def patient(user, threshold=aoi_gym.tuned(around_n, limits=(1, 1000))):
        ...     return 0.25 if user.age >= threshold else 0
        >>> 7 <= aoi_gym.evaluate(patient).params["threshold"] <= 28
        True
    """
    return _Tuned(search, limits, unless_given, neutral)


class Tunable(Policy):
    """Its parameters are those of a function, after the first.

    One whose name starts with an underscore is no setting. Its default is a function of the
    scenario, and of any other parameters that it names.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.__name__, self.__doc__ = function.__name__, function.__doc__
        parameters = list(inspect.signature(function).parameters.values())
        if not parameters or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters):
            raise InputError(
                f"{self.__name__} must take a user and then named parameters, with no *args"
            )
        self.defaults = {p.name: p.default for p in parameters[1:]}
        #: Those that were given, which its label shows.
        self.arguments: dict[str, Any] = {}

    @property
    def is_built_in(self) -> bool:
        return str(self.function.__module__).startswith("aoi_gym.")

    @property
    def __signature__(self) -> inspect.Signature:
        keyword = inspect.Parameter.KEYWORD_ONLY
        shown = {name: x for name, x in self.defaults.items() if not _is_derived(name, x)}
        defaults = shown | self.arguments
        return inspect.Signature(
            [inspect.Parameter(x, keyword, default=defaults[x]) for x in shown]
        )

    def __call__(self, **values: Any) -> Self:
        """The same policy with other values, or ranges, of its parameters."""
        other, names = copy.copy(self), list(self.__signature__.parameters)
        other.arguments = dict(self.arguments)
        for typed, value in values.items():
            name = choice(f"{self.__name__} parameter", typed, names)
            default = self.defaults[name]
            check = default.checked if isinstance(default, _Tuned) else _checked
            other.arguments[name] = check(name, value)
        return other

    def __repr__(self) -> str:
        return f"{self.__name__}({', '.join(f'{k}={v}' for k, v in self.arguments.items())})"

    def settings(self, scenario: Scenario) -> dict[str, Any]:
        """A value or a range for every parameter."""
        settings = {}
        for name, default in self.defaults.items():
            if name in self.arguments:
                settings[name] = self.arguments[name]
            elif default is inspect.Parameter.empty:
                raise InputError(f"{self.__name__} needs a value, or a range, for {name}")
            elif not _is_derived(name, default):
                search = default.search if isinstance(default, _Tuned) else default
                other, fixed = getattr(default, "unless_given", None) or ("", 0)
                if other in self.arguments and not is_range(self.arguments[other]):
                    search = fixed
                search = search(scenario) if callable(search) else search
                settings[name] = None if search is None else _checked(name, search)
        return settings

    def for_scenario(self, scenario: Scenario) -> Prepared:
        fixed, settings = self.snapshot(), self.settings(scenario)
        found = Choice({})
        if any(isinstance(value, Range) for value in settings.values()):
            key = (self.__name__, self.arguments) if self.is_built_in else None
            found = stored_choice(key, scenario, lambda: fixed.search(scenario))
        values = settings | found.values
        neutral = {name: getattr(x, "neutral", None) for name, x in self.defaults.items()}
        shown = {name: x for name, x in values.items() if x is None or x != neutral[name]}
        return replace(fixed.prepared_with(scenario, values), params=shown).noting(found.note)

    def snapshot(self) -> Self:
        return self

    def search(self, scenario: Scenario) -> Choice:
        return best_choice(self.prepared_with, self.settings(scenario), scenario)

    def prepared_with(self, scenario: Scenario, values: dict[str, Any]) -> Prepared:
        """With a value for each setting."""
        return Prepared(self.function(scenario, *self.all_values(scenario, values)), values)

    def all_values(self, scenario: Scenario, values: dict[str, Any]) -> tuple[Any, ...]:
        """In the function's order, with those that follow from the settings."""
        return tuple(
            values[name] if name in values else of_scenario(default, scenario, values)
            for name, default in self.defaults.items()
        )


class TunedFactory(Policy):
    """A user's class or function that makes a policy, with ranges among its arguments."""

    def __init__(self, factory: Callable[..., Policy], settings: dict[str, Any]) -> None:
        self._factory, self._settings = factory, settings
        lowest = {name: x.low if isinstance(x, Range) else x for name, x in settings.items()}
        self.feedback = factory(**lowest).feedback

    def for_scenario(self, scenario: Scenario) -> Prepared:
        def build(scenario: Scenario, values: dict[str, Any]) -> Prepared:
            prepared = self._factory(**values).for_scenario(scenario)
            return replace(prepared, params=values | prepared.params)

        found = best_choice(build, self._settings, scenario)
        return build(scenario, self._settings | found.values).noting(found.note)


def of_scenario(function: Callable[..., Any], scenario: Scenario, values: dict[str, Any]) -> Any:
    """Its arguments after the scenario are parameters, by their names."""
    names = list(inspect.signature(function).parameters)[1:]
    return function(scenario, *(values[name] for name in names))


def _is_derived(name: str, default: Any) -> bool:
    return name.startswith("_") and callable(default)


def _checked(name: str, value: Any) -> Any:
    if is_range(value):
        return Range.given(name, value)
    plain = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(plain, int | float) and plain == plain
    if not is_number or (isinstance(plain, int) and abs(plain) > 2**53):
        raise InputError(
            f"a rule's parameter must be a number, or a range such as (0.1, 0.5) or 0.1..0.5, "
            f"but {name} is {shown(value)}"
        )
    return plain


SHIPPED_FILE = package_folder("baselines") / "tuned_settings.json"


@functools.cache
def shipped_choices() -> dict[str, dict[str, Any]]:
    """By the scenario's `heading`, and then by the name of the policy's function.

    They spare a first `bench`, `suite` or `reproduce` most of its time. See `maintenance.retune`.
    """
    return dict(read_json(SHIPPED_FILE, "tuned settings")["scenarios"])


def heading(scenario: Scenario) -> str:
    return ", ".join(f"{name}={value}" for name, value in scenario.as_saved().items())


def stored_choice(
    key: tuple[str, dict[str, Any]] | None, scenario: Scenario, search: Callable[[], Choice]
) -> Choice:
    """`key` is the function's name and the arguments that were given, or None to keep nothing."""
    if key is None:
        return search()
    name, arguments = key
    if not arguments and (shipped := shipped_choices().get(heading(scenario), {}).get(name)):
        return Choice(**shipped)
    whole_key = (key, vars(scenario), sources_digest(SCORING_FOLDERS))
    if stored := load_cached("tuning", whole_key):
        return Choice(*json.loads(stored))
    found = search()
    save_cached("tuning", whole_key, json.dumps(found).encode())
    return found
