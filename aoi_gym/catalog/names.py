"""Finds a policy from what a user wrote: a name, a folder, their own code, or a mix of those."""

import inspect
import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from aoi_gym.adapters.as_policy import as_policy
from aoi_gym.adapters.network_file import load_policy
from aoi_gym.catalog.built_in import BUILT_IN
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.policies.population import Assuming, Mix
from aoi_gym.policies.protocol import NamedPolicy, Policy, check_declarations
from aoi_gym.support.checks import InputError, choice, folded, number_or_text, shown
from aoi_gym.support.user_code import load_object, parsed_arguments
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.tunable import Tunable, TunedFactory

_SHARE = r"\s*([-\d.]+)\s*\*"
_OBJECT = r"(.+?)\s*:\s*([^\W\d]\w*)\s*(?::(.*=.*))?"
_registered: dict[str, Callable[..., Policy]] = {}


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
    return [*BUILT_IN, *_registered]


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
    if not re.fullmatch(r"[\w-]+", key) or key in BUILT_IN:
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
    if isinstance(spec, Tunable) and spec.is_built_in:  # by name or by import, it is the same
        return replace(_built(folded(name), spec, ""), is_built_in=True)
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
        return find_policy(Mix(members, list(shares)))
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
    return replace(_built(name, BUILT_IN[name], tail), is_built_in=True)


def _from_run(path: str, trust: bool) -> NamedPolicy:
    place = Path(path).expanduser()
    if place.suffix == ".zip" or any(place.glob("*/config.yml")):
        return NamedPolicy(path, as_policy(path, trust=trust))
    return NamedPolicy(path, load_policy(path))


def _built(name: str, target: Any, argument_text: str) -> NamedPolicy:
    policy, arguments = target, {}
    is_rule = isinstance(target, Tunable)
    if is_rule or (callable(target) and not isinstance(target, Policy)):
        arguments = _parsed_arguments(name, target, argument_text)
        has_ranges = any(isinstance(value, Range) for value in arguments.values())
        try:
            if has_ranges and not is_rule:
                policy = TunedFactory(target, arguments)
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
    for key, value in parsed_arguments(name, text).items():
        if not takes_any:
            key = choice(f"{name} parameter", key, [parameter.name for parameter in named])
        if key in arguments:
            raise InputError(f"{name} parameter {key!r} is given twice")
        arguments[key] = Range.given(key, value) if isinstance(value, tuple) else value
    missing = [p.name for p in named if p.default is p.empty and p.name not in arguments]
    if missing:
        example = ",".join(f"{key}=VALUE" for key in missing)
        raise InputError(f"policy {name} needs {' and '.join(missing)}, as in {name}:{example}")
    return arguments


def mix(*members: tuple[PolicyLike, float]) -> Policy:
    """Make a policy under which the users of a cluster follow different policies.

    Each cluster's seats are divided in blocks, in the proportion of the shares, and each group gets
    at least one. A member sees only its own level, and a controller only its own seats. A member's
    ranges are tuned as if everyone followed it.

    Args:
        *members: Pairs of a policy, as for `evaluate`, and its share.

    Returns:
        A policy at the highest of their levels. Its result has a row in `groups` for each.

    Raises:
        InputError: If a member is no such pair, or its share is not above 0.

    Examples:
        >>> import aoi_gym
        >>> one_is_selfish = aoi_gym.mix(("aloha:p=0.3", 1), ("aloha:p=0.05", 6))
        >>> [(x["users"], round(x["mean_age"])) for x in aoi_gym.evaluate(one_is_selfish).groups]
        [(1, 5), (6, 37)]
    """
    if not members or not all(isinstance(x, tuple | list) and len(x) == 2 for x in members):
        raise InputError(
            f'mix takes pairs of a policy and a share, as in mix(("aloha", 3), ("ata", 4)), '
            f"got {shown(members)}"
        )
    return Mix([find_policy(policy) for policy, _ in members], [share for _, share in members])


def assuming(policy: PolicyLike, scenario: Scenario) -> Policy:
    """Make a policy that takes the network to be `scenario`, whatever network it then plays in.

    It is tuned for that scenario, and is told its numbers, such as N. Its ages and its feedback are
    the real ones.

    Args:
        policy: Any policy, as for `evaluate`.
        scenario: The scenario that it is tuned for.

    Returns:
        A policy for any scenario. A controller needs the N and C that it assumes.

    Raises:
        InputError: If there is no such policy, or `scenario` is no `Scenario`.

    Examples:
        >>> import aoi_gym
        >>> told_seven = aoi_gym.assuming("sticky-slot", aoi_gym.Scenario(cluster_size=7))
        >>> aoi_gym.evaluate(told_seven, aoi_gym.Scenario(cluster_size=5), slots=5000).note
        'it is told N=7, C=2, w=0.5, z=1'
    """
    return Assuming(find_policy(policy), checked_scenario(scenario))
