"""Recorded losses."""

from os import PathLike
from typing import Any

import numpy as np

from aoi_gym import Extension, InputError, Scenario
from aoi_gym.support.number_tables import read_numbers


class Trace(Extension):
    """Replays losses in a loop. Each run starts at a random row.

    Args:
        losses: A row for each slot and a column for each user, with 1 where a packet is lost and
            0 where not. It is an array, or the path of a CSV file.
    """

    def __init__(self, losses: Any) -> None:
        is_file = isinstance(losses, str | PathLike)
        self.losses = read_numbers(losses) if is_file else losses

    def check(self, scenario: Scenario) -> None:
        shape = np.shape(self.losses)
        if len(shape) != 2 or not shape[0] or shape[1] != scenario.n_users:
            raise InputError(
                f"trace needs a row for each slot and {scenario.n_users} columns, one for each "
                f"user, got shape {shape}"
            )
        if not np.isin(self.losses, (0, 1)).all():
            raise InputError("trace must hold only 1 for a loss, and 0 for none")

    def delivers(self, user: Any, others: Any) -> Any:
        row = (int(user.run_draw * len(self.losses)) + user.slot) % len(self.losses)
        is_lost = self.losses[row, user.cluster * user.cluster_size + user.index] != 0
        return len(others) < user.capacity and not is_lost
