"""torch's own recurrent layers are scored with a state for each row, or refused with the cure."""

import numpy as np
import pytest
import torch
from torch import nn

from aoi_gym import InputError, Scenario, as_policy, evaluate

QUICK = {"scenario": Scenario(3, 1), "runs": 2, "slots": 150, "warmup": 0}


class Actor(nn.Module):
    def __init__(self, core):
        super().__init__()
        torch.manual_seed(0)
        self.core, self.head = core, nn.Linear(4, 1)
        for weights in self.parameters():  # so that its state matters
            nn.init.normal_(weights, std=1.5)

    def forward(self, observations, state):
        if isinstance(self.core, nn.RNNBase):
            (features,), state = self.core(observations[None], state)
        else:
            state = self.core(observations, state)
            features = state[0] if isinstance(state, tuple) else state
        return self.head(features), state


def row_by_row(actor):
    """The same module, asked for each user apart, so that no axis can be mistaken."""

    def ask(observation, state):
        parts = state if isinstance(state, tuple) else (state,)
        batched = tuple(torch.tensor(part, dtype=torch.float32).unsqueeze(-2) for part in parts)
        with torch.no_grad():
            given = batched if isinstance(state, tuple) else batched[0]
            logits, following = actor(torch.tensor(observation)[None], given)
        if isinstance(state, tuple):
            return logits[0], tuple(part.squeeze(-2) for part in following)
        return logits[0], following.squeeze(-2)

    return ask


@pytest.mark.parametrize(
    ("core", "state"),
    [
        (nn.GRUCell(2, 4), np.zeros(4)),
        (nn.LSTMCell(2, 4), (np.zeros(4), np.zeros(4))),
        (nn.GRU(2, 4, num_layers=6), np.linspace(-1, 1, 24).reshape(6, 4)),  # as many as the rows
        (nn.LSTM(2, 4), (np.zeros((1, 4)), np.zeros((1, 4)))),
    ],
    ids=["GRUCell", "LSTMCell", "GRU", "LSTM"],
)
def test_a_recurrent_module_scores_as_it_does_row_by_row(core, state):
    actor, settings = Actor(core), {"output": "logits", "initial_state": state}
    found = evaluate(as_policy(actor, **settings), **QUICK)
    expected = evaluate(as_policy(row_by_row(actor), batched=False, **settings), **QUICK)
    assert 0 < found.attempts < 3
    assert (found.attempts, found.objective) == (expected.attempts, expected.objective)


class Forgetful(Actor):
    def forward(self, observations):
        return self.head(self.core(observations)[0])


@pytest.mark.parametrize(
    ("module", "state"),
    [
        (Actor(nn.GRUCell(2, 4)), None),
        (Actor(nn.LSTM(2, 4)), None),
        (Actor(nn.LSTM(2, 4)), np.zeros((1, 4))),
        (Actor(nn.GRU(2, 4)), np.zeros(4)),
        (Actor(nn.GRUCell(2, 4)), np.zeros(5)),
        (Forgetful(nn.GRU(2, 4)), None),
        (nn.LSTM(2, 1), None),
    ],
)
def test_a_missing_or_misshapen_state_is_refused_with_what_to_pass(module, state):
    with pytest.raises(InputError, match=r"initial_state: zeros of shape \(hidden,\)"):
        evaluate(as_policy(module, output="logits", initial_state=state), **QUICK)
