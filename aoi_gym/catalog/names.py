"""Finds a policy from what a user wrote: a name, a run's folder, or their own code."""

import importlib
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.dry_run import refuse_shared_clock
from aoi_gym.policies.protocol import Plan, Policy, check_declarations
from aoi_gym.policies.ranges import Range
from aoi_gym.policies.user_code import load_object
from aoi_gym.support.checks import choice, folded, in_words, number_or_text, shown
from aoi_gym.support.errors import InputError, LeftOutError

_BUILT_IN = {
    "analytic": "aoi_gym.agents.analytic:Analytic",
    "exact-markov": "aoi_gym.agents.analytic:ExactMarkov",
    "markov": "aoi_gym.baselines.markov:Markov",
    "aloha": "aoi_gym.baselines.aloha:Aloha",
    "optimal-aloha": "aoi_gym.baselines.aloha:OptimalAloha",
    "ata": "aoi_gym.baselines.waiting:Ata",
    "wait-and-go": "aoi_gym.baselines.waiting:WaitAndGo",
    "jittered-frame": "aoi_gym.baselines.jittered_frame:JitteredFrame",
    "expected-gain": "aoi_gym.baselines.expected_gain:ExpectedGain",
    "ppo": "aoi_gym.agents.shipped:Ppo",
    "ppo-markov": "aoi_gym.agents.shipped:PpoMarkov",
    "threshold-aloha": "aoi_gym.baselines.waiting:ThresholdAloha",
    "slot-keeping": "aoi_gym.baselines.slot_keeping:SlotKeeping",
    "quick-retry": "aoi_gym.baselines.retrying:QuickRetry",
    "backoff": "aoi_gym.baselines.backoff:Backoff",
    "sticky-slot": "aoi_gym.baselines.sticky_slot:StickySlot",
    "l-mac": "aoi_gym.baselines.l_mac:LMac",
    "aloha-q": "aoi_gym.baselines.aloha_q:AlohaQ",
    "eca": "aoi_gym.baselines.eca:Eca",
    "ppo-ack": "aoi_gym.agents.shipped:PpoAck",
    "thinning": "aoi_gym.baselines.thinning:Thinning",
    "give-way": "aoi_gym.baselines.retrying:GiveWay",
    "take-turns": "aoi_gym.baselines.take_turns:TakeTurns",
    "soft-turns": "aoi_gym.baselines.soft_turns:SoftTurns",
    "zero-collision": "aoi_gym.baselines.zero_collision:ZeroCollision",
    "open-turns": "aoi_gym.baselines.open_turns:OpenTurns",
    "open-queue": "aoi_gym.baselines.open_queue:OpenQueue",
    "aloha-qt": "aoi_gym.baselines.aloha_qt:AlohaQt",
    "ppo-sense": "aoi_gym.agents.shipped:PpoSense",
    "schedule": "aoi_gym.baselines.schedule:Schedule",
    "max-age": "aoi_gym.baselines.largest_gain:MaxAge",
    "max-weight": "aoi_gym.baselines.largest_gain:MaxWeight",
    "whittle": "aoi_gym.baselines.largest_gain:Whittle",
    "link-aware": "aoi_gym.baselines.link_aware:LinkAware",
    "optimal": "aoi_gym.baselines.optimal:Optimal",
    "ppo-central": "aoi_gym.agents.shipped:PpoCentral",
}
_RUN_LOADER = "aoi_gym.agents.loading:load_policy"
_MODEL_LOADER = "aoi_gym.adapters.as_policy:as_policy"
_TUNER = "aoi_gym.tuning.search:Tuned"
_MIXER = "aoi_gym.policies.mixing:mix"
_SHARE = r"\s*([-\d.]+)\s*\*"
_OBJECT = r"(.+?)\s*:\s*([^\W\d]\w*)\s*(?::(.*=.*))?"
#: Every built-in policy that needs no parameters.
READY_POLICIES = tuple(name for name in _BUILT_IN if name != "markov")
#: These need no N.
OPEN_RULES = ("eca", "open-turns", "open-queue", "aloha-qt")
#: In the paper's scenario none of these leads.
EXTRA_RULES = (
    *("expected-gain", "backoff", "sticky-slot", "l-mac", "aloha-q"),
    *("take-turns", "soft-turns", "zero-collision", "link-aware"),
    *OPEN_RULES,
)
#: These are not among the usual rows of `bench`. `ppo-sense` is as slow as all the rest together.
ON_REQUEST = (*EXTRA_RULES, "ppo-sense")
DEFAULT_POLICIES = tuple(name for name in READY_POLICIES if name not in ON_REQUEST)

_registered: dict[str, Callable[..., Policy]] = {}


@dataclass(frozen=True)
class NamedPolicy:
    """A policy with the label and the arguments that results show for it."""

    name: str
    policy: Policy
    arguments: dict[str, Any] = field(default_factory=dict)
    is_built_in: bool = False
    #: A label of the user's own, and which of how many training seeds under it this is.
    alias: str = ""
    seed: tuple[int, int] = (1, 1)
    #: False for the usual rows of a sweep, which must stay quick and so take no stand-in.
    is_asked_for: bool = True

    @property
    def label(self) -> str:
        return self.alias or self.spelling

    @property
    def spelling(self) -> str:
        listed = ",".join(f"{key}={value}" for key, value in self.arguments.items())
        return f"{self.name}:{listed}" if listed else self.name

    def plan(self, scenario: Scenario) -> Plan:
        plan = self.policy.plan(scenario)
        if plan.stands_in_for and not self.is_asked_for:
            raise LeftOutError(plan.stands_in_for)
        check_declarations(plan.policy)
        plan.policy.refuse_if_unsound(scenario)
        refuse_shared_clock(plan.policy, scenario, self.name)
        if self.policy.heeds and (ignored := self.policy.heeds.beyond(scenario)):
            plan = plan.noting(f"it ignores {in_words(ignored, 'and')}")
        elif self.is_built_in and scenario.extension:
            plan = plan.noting("it ignores the extension, except where it is tuned")
        given = {name: str(x) if isinstance(x, Range) else x for name, x in self.arguments.items()}
        return replace(plan, params={**given, **(plan.params or {})})


PolicyLike = str | PathLike[str] | Policy | type[Policy] | NamedPolicy


def policy_names() -> list[str]:
    """List the policies that can be asked for by name.

    Returns:
        The built-in names, and then those given to `register_policy`.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.policy_names()[:4]
        ['analytic', 'exact-markov', 'markov', 'aloha']
    """
    return [*_BUILT_IN, *_registered]


def register_policy(name: str, factory: Callable[..., Policy]) -> None:
    """Give a policy of your own a name, for the rest of this process.

    Args:
        name: Letters, digits and dashes. The text "name:key=value" then works as a policy.
        factory: A rule, a `Policy` class or a function. It is called as `factory(key=value)`.

    Raises:
        InputError: If the name is a built-in one, or `factory` cannot be called.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.register_policy("coin", lambda p=0.1: aoi_gym.TablePolicy([p]))
        >>> aoi_gym.evaluate("coin:p=0.05").params
        {'p': 0.05}
    """
    key = folded(name) if isinstance(name, str) else ""
    if not re.fullmatch(r"[\w-]+", key) or key in _BUILT_IN:
        raise InputError(
            f"name must be letters, digits and dashes, and not a built-in name, got {shown(name)}"
        )
    if not callable(factory):
        raise InputError(f"factory must be a Policy class or a function, got {shown(factory)}")
    _registered[key] = factory


def make_policy(policy: PolicyLike, *, trust: bool = False) -> Policy:
    """Find a policy as `aoi-gym bench -p` does.

    Args:
        policy: A name such as "aloha:p=0.1", "file.py:Name", "module:Name", a training run's
            folder, a mix such as "3*ata+4*aloha", or a policy itself.
        trust: True lets a saved model load code of its own, which can do anything.

    Returns:
        The policy as an object.

    Raises:
        InputError: If there is no such policy, or it has no such parameter.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.make_policy("sticky-slot:period=15,patience=2").feedback
        'ack'
    """
    return find_policy(policy, trust).policy


def find_policy(spec: PolicyLike, trust: bool = False) -> NamedPolicy:
    if isinstance(spec, NamedPolicy):
        return spec
    if isinstance(spec, PathLike):
        return _from_run(str(spec), trust)
    if isinstance(spec, str):
        return _from_text(spec.strip(), trust)
    name = getattr(spec, "__name__", type(spec).__name__)
    if not isinstance(spec, Policy | type):
        raise InputError(
            f"policy must be a name or an aoi_gym.Policy, got {shown(spec)}. "
            "Wrap a model or a function with aoi_gym.as_policy"
        )
    return _built(name, spec, "")


def named_object(text: str) -> Any:
    """What `file.py:Name` or `module:Name` names. None for any other text."""
    found = re.fullmatch(_OBJECT, text.strip())
    is_named = folded(text.partition(":")[0]) in policy_names()
    is_named |= bool(re.match(_SHARE, text))
    is_plain = found and not found[3] and not is_named and not Path(text).expanduser().exists()
    return load_object(found[1], found[2]) if found and is_plain else None


def _from_text(text: str, trust: bool) -> NamedPolicy:
    head, _, tail = text.partition(":")
    head = head.strip()
    is_named = folded(head) in policy_names()
    names_an_object = re.fullmatch(_OBJECT, text)
    if not is_named and text and Path(text).expanduser().exists() and not text.endswith(".py"):
        return _from_run(text, trust)
    if re.match(_SHARE, text):
        _, *parts = re.split(rf"(?:^|\+){_SHARE}", text)
        shares = map(number_or_text, parts[::2])
        members = [find_policy(each, trust) for each in parts[1::2]]
        return find_policy(_imported(_MIXER)(*zip(members, shares, strict=True)))
    if names_an_object and not is_named:
        place, name, arguments = names_an_object.groups()
        return _built(f"{place}:{name}", load_object(place, name), arguments or "")
    if text.lower().endswith(".py"):
        raise InputError(f"name the policy in that file, as in {text}:MyPolicy")
    if not is_named and re.search(r"[/\\]", text):
        return _from_run(text, trust)
    name = choice("policy", head, policy_names())
    if name in _registered:
        return _built(name, _registered[name], tail)
    return replace(_built(name, _imported(_BUILT_IN[name]), tail), is_built_in=True)


def _from_run(path: str, trust: bool) -> NamedPolicy:
    place = Path(path).expanduser()
    if place.suffix == ".zip" or any(place.glob("*/config.yml")):
        return NamedPolicy(path, _imported(_MODEL_LOADER)(path, trust=trust))
    return NamedPolicy(path, _imported(_RUN_LOADER)(path))


def _imported(target: str) -> Any:
    module, _, name = target.partition(":")
    return getattr(importlib.import_module(module), name)


def _built(name: str, target: Any, argument_text: str) -> NamedPolicy:
    policy, arguments = target, {}
    is_rule = isinstance(target, CompiledPolicy) and callable(target)
    if is_rule or (callable(target) and not isinstance(target, Policy)):
        arguments = _parsed_arguments(name, target, argument_text)
        has_ranges = any(isinstance(value, Range) for value in arguments.values())
        try:
            if has_ranges and not (is_rule or getattr(target, "takes_ranges", False)):
                policy = _imported(_TUNER)(target, arguments)
            else:
                policy = target(**arguments)
        except InputError as error:
            raise InputError(f"policy {name}: {error}") from error
        except Exception as error:
            raise InputError(f"cannot create {name}: {type(error).__name__}: {error}") from error
    elif argument_text.strip():
        raise InputError(f"{name} is an object and takes no parameters, got {argument_text!r}")
    if not isinstance(policy, Policy):
        raise InputError(
            f"{name} must be a subclass of aoi_gym.Policy or aoi_gym.TablePolicy, "
            f"got {shown(policy)}. Wrap a model or a function with aoi_gym.as_policy"
        )
    check_declarations(policy)
    return NamedPolicy(name, policy.snapshot(), vars(policy)["arguments"] if is_rule else arguments)


def _parsed_arguments(name: str, factory: Callable[..., Any], text: str) -> dict[str, Any]:
    parameters = inspect.signature(factory).parameters.values()
    takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    arguments: dict[str, Any] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            hint = "; decimals take a point, as in 0.5" if key.isdigit() else ""
            raise InputError(f"parameters of {name} are written key=value, got {key!r}{hint}")
        if not takes_any:
            key = choice(f"{name} parameter", key, [parameter.name for parameter in named])
        if key in arguments:
            raise InputError(f"{name} parameter {key!r} is given twice")
        ends = [number_or_text(end.strip()) for end in value.split("..")]
        is_range = len(ends) == 2 and not any(isinstance(end, str) for end in ends)
        arguments[key] = Range.given(key, ends) if is_range else number_or_text(value)
    missing = [p.name for p in named if p.default is p.empty and p.name not in arguments]
    if missing:
        example = ",".join(f"{key}=VALUE" for key in missing)
        raise InputError(f"policy {name} needs {' and '.join(missing)}, as in {name}:{example}")
    return arguments
