"""Rules of arithmetic, branches, loops and memory score as their Python does, or are refused."""

import math
import re

import numpy as np
import pytest
from hypothesis import Phase, event, given, settings
from hypothesis import strategies as st

from aoi_gym import InputError, Scenario, evaluate, rule
from aoi_gym.engine import slot_loop
from aoi_gym.engine.program import Program
from aoi_gym.model.levels import ACK
from aoi_gym.model.randomness import uniform
from aoi_gym.rules.rule import Rule
from aoi_gym.rules.user import plain_users
from aoi_gym.scoring.evaluation import Method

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


def plain_run(function):
    """Stands in for the compiled loop, with the plain function asked for every user."""

    def run(program, loop, channel, policy, log, slots, *start):
        state = channel.state
        for slot in range(slots):
            slot_loop.admit(state, *start)
            everyone = np.arange(len(state.age))
            coins = uniform(policy.coin_keys[[0, 0]], channel.slot * 2 + everyone)
            for row, user in enumerate(plain_users(channel, policy, ACK, everyone)):
                is_in = policy.joins[row] <= channel.slot
                state.sending[row] = is_in and coins[row] < function(user)
                policy.memory[row] = user.memory
            slot_loop._play_slot(state, log, slot)

    return run


@settings(max_examples=14, phases=[Phase.generate])  # to shrink is to compile a hundred more
@given(st.lists(statements, min_size=1, max_size=3), expressions)
def test_a_random_rule_scores_as_its_python_does_or_is_refused(lines, last):
    body = "\n    ".join(["x = 1", *lines, f"return 0.1 + abs(x + {last}) % 7 / 10"])
    names = {"math": math}
    exec(f"def drawn(user):\n    {body}", names)
    policy = rule(feedback="ack", memory=1)(names["drawn"])
    try:
        compiled = evaluate(policy, SCENARIO, **METHOD)
    except InputError as error:
        event("refused")
        assert re.search(r"<string>, line \d", str(error))  # noqa: PT017
        return
    event("scored")
    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.setattr(Program, "run", plain_run(names["drawn"]))
        patch.setattr(Rule, "checked_source", Rule.source)
        plain = Method(**METHOD).simulate(policy, SCENARIO)
    assert (compiled.attempts, compiled.objective) == (
        plain.attempts / 150,
        plain.costs(SCENARIO)[0],
    )
