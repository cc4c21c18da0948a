"""Every public name documents its arguments, result and errors, with an example that runs."""

import dataclasses
import doctest
import inspect
import re
import runpy
from pathlib import Path

import gymnasium as gym
import pytest

import aoi_gym
from aoi_gym import agents, suite, theory
from aoi_gym.catalog import names as registry
from aoi_gym.envs import single
from aoi_gym.model.levels import USER_LEVELS
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.observations.users import OBSERVATIONS, ObservationSettings
from aoi_gym.support.settings import ENV_NAMES

PUBLIC = {
    name: getattr(module, name)
    for module in (aoi_gym, theory, agents, suite)
    for name in module.__all__
    if callable(getattr(module, name))
}
ENVIRONMENTS = {name: getattr(single, f"{name}Env") for name in ENV_NAMES.values()}
WIDE = aoi_gym.Scenario(2, weights=[1, 2], erasure=[0, 0.1], arrival=[0.5, 1])
METHODS = [
    *(aoi_gym.Policy.reset, aoi_gym.Policy.act, aoi_gym.TablePolicy.table, aoi_gym.Result.to_dict),
    *(suite.Report.arrays, suite.Report.to_dict),
    *(each for name, each in vars(suite.Task).items() if name[0] != "_" and callable(each)),
]


def arguments_of(thing):
    if dataclasses.is_dataclass(thing):
        return [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
    function = thing.__init__ if inspect.isclass(thing) else thing
    if not inspect.isfunction(function):
        return []
    return [name for name in inspect.signature(function).parameters if name != "self"]


def gaps_in(thing):
    """What its docstring lacks."""
    text, names = inspect.getdoc(thing) or "", arguments_of(thing)
    described = set(re.findall(r"^    \**(\w+): \S", text, re.MULTILINE))
    if thing is aoi_gym.Result:  # the passive statistics stand beside the active ones
        described |= {*SCENARIO_FIELDS, *re.findall(r"`(passive_\w+)`", text)}
    gaps = [name for name in names if name not in described]
    is_function = inspect.isfunction(thing)
    if is_function and thing.__annotations__.get("return") and "Returns:" not in text:
        gaps.append("Returns")
    if thing not in METHODS:
        if is_function and names and "Raises:" not in text:
            gaps.append("Raises")
        if ">>>" not in text:
            gaps.append("Examples")
    return gaps


@pytest.mark.parametrize("thing", [*PUBLIC.values(), *METHODS], ids=lambda each: each.__qualname__)
def test_the_docstring_is_complete(thing):
    assert gaps_in(thing) == []


def test_the_gaps_in_a_docstring_are_found():
    def sparse(first: int, second: int) -> int:
        """Mentions second, and describes only:

        Args:
            first: A number.
        """

    assert gaps_in(sparse) == ["second", "Returns", "Raises", "Examples"]


@pytest.mark.parametrize("name", [*PUBLIC, *ENVIRONMENTS])
def test_the_example_gives_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_registered", {})
    text = inspect.getdoc((PUBLIC | ENVIRONMENTS)[name]).replace("```", "")
    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 0) == (0, True)


@pytest.mark.parametrize("env_id", ENV_NAMES)
def test_an_environments_docstring_is_its_manual(env_id):
    env = gym.make(env_id).unwrapped
    for heading in ("Action", "Observation", "Reward", "Start and end", "Arguments"):
        assert f"## {heading}" in env.__doc__
    for argument in set(env.simulator.argument_names()) - {"num_envs"}:
        assert f"`{argument}=" in env.__doc__, argument


def test_the_manual_lists_every_feature_of_a_user():
    names = {
        name
        for level in USER_LEVELS.values()
        for observation in OBSERVATIONS
        for period in (0, 9)
        if observation != ("open" if period else "periodic")
        for hints in [observation in ("open", "memory")]
        for name in ObservationSettings(level, 1, observation, period, hints).feature_names(WIDE)
    }
    assert {name for name in names if f"`{name}`" not in single.UserEnv.__doc__} == set()


def test_the_reference_pages_are_those_of_the_docstrings():
    """`make reference` mends a failure."""
    tool = runpy.run_path(str(Path(__file__).parents[1] / "docs/tools/reference.py"))
    assert [
        page.name for page, text in tool["pages"]().items() if page.read_text("utf-8") != text
    ] == []
