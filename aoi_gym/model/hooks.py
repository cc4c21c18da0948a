"""How the step calls an extension's compiled methods: by addresses that the state keeps.

So a new extension compiles only itself, and no kernel of the package again.
"""

from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.compiler.pointers import as_record, call_at
from aoi_gym.extensions.base import METHODS
from aoi_gym.model.extension import MOST_EXTENSIONS

BEGIN, MAY_SEND, DELIVERS, LOSES, ACKNOWLEDGES, END, COST = range(len(METHODS))
#: The columns of `State.extra`. The first four are 1 for a sender that `may_send`, `delivers`,
#: `loses` or `acknowledges` has just ruled against. Then come the answer of `cost`, and the state.
IS_BARRED, HAS_COLLIDED, IS_LOST, IS_UNTOLD, OWN_COST, FIRST_STATE = range(6)
#: The start of `State.workspace`. The rest holds the users that a method is handed.
HOOKS = np.dtype(
    [
        ("addresses", np.int64, (len(METHODS), MOST_EXTENSIONS)),  # each method's, and then zeros
        ("running", np.int64),  # the number of the method that is being called, or 0
        ("user", np.int64),  # that it was handed
    ]
)
HOOKS_FLOATS = HOOKS.itemsize // 8


@helper
def has_hook(state: Any, method: int) -> Any:
    return len(state.workspace) > 0 and as_record(state.workspace, HOOKS).addresses[method, 0] != 0


@helper
def call_hooks(state: Any, method: int, first: int, end: int) -> None:
    """For the users from `first` up to `end`."""
    if not len(state.workspace):
        return
    for place in range(MOST_EXTENSIONS):
        address = as_record(state.workspace, HOOKS).addresses[method, place]
        if not address:
            break
        call_at(address, (state, np.int64(first), np.int64(end), place == 0))
