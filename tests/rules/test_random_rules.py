"""Rules of arithmetic, branches, loops and memory score as their Python does, or are refused."""

import math
import re

import numpy as np
import pytest
from hypothesis import Phase, event, given, settings
from hypothesis import strategies as st

from aoi_gym import InputError, Scenario, evaluate, rule
from aoi_gym.model.channel import Channel

SCENARIO, METHOD = Scenario(2, 1, erasure=0.3), {"runs": 1, "slots": 150, "warmup": 0}
FACTS = [
    "user.age",
    "user.since_attempt",
    "user.delivered",
    "int(user.memory[0])",
    "user.draw",
    "x",
]
OPERATORS = ["+", "-", "*", "/", "//", "%", "<", "and"]
FORMS = [
    "2 ** -({0})",
    "3 ** min({0}, 50)",
    "(1 << int({0}) % 70)",
    "round({0})",
    "abs({0})",
    "min({0}, {1})",
    "math.log({0})",
    "({0} if {1} else 3)",
]

expressions = st.recursive(
    st.sampled_from([*FACTS, "0", "2", "-3", "0.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(OPERATORS), inner)
        | st.builds(str.format, st.sampled_from(FORMS), inner, inner)
    ),
    max_leaves=4,
)
statements = st.builds(
    str.format,
    st.sampled_from(
        [
            "x = {0}",
            "user.memory[0] = ({0}) % 97",
            "if {0} > {1}:\n        x = {1}\n    else:\n        user.memory[0] += 1",
            "if user.age < 12:\n        y = {0}\n    x = y",
            "for turn in range(user.since_attempt % 4):\n        x = x + turn * {0}",
        ]
    ),
    expressions,
    expressions,
)


def assert_plays_as_python(policy):
    """Slot by slot, for every user, and not only for scoring's sample."""
    compiled = policy.for_scenario(SCENARIO).policy
    channel, kernel = Channel.started(SCENARIO, np.zeros(1, np.uint64)), compiled.kernel(SCENARIO)
    state = kernel.start(channel)
    for _ in range(100):
        user, *_ = compiled._arguments_in_python(channel, state, 1)
        kernel.act_once(channel, state)
        assert state.asked[1] == pytest.approx(policy.function(user))
        assert state.memory[1] == pytest.approx(getattr(user, "memory", 0))
        channel.step(channel.state.sending)


@settings(max_examples=8, phases=[Phase.generate])  # to shrink is to compile a hundred more
@given(st.lists(statements, min_size=1, max_size=3), expressions)
def test_a_random_rule_scores_as_its_python_does_or_is_refused(lines, last):
    body = "\n    ".join(["x = 1", *lines, f"return 0.1 + abs(x + {last}) % 7 / 10"])
    names = {"math": math}
    exec(f"def drawn(user):\n    {body}", names)
    policy = rule(feedback="ack", memory=1)(names["drawn"])
    try:
        evaluate(policy, SCENARIO, **METHOD)
        with np.errstate(all="ignore"):
            assert_plays_as_python(policy)
    except InputError as error:
        event("refused")
        assert re.search(r"<string>, line \d", str(error))  # noqa: PT017
