"""A picture of what a policy does: how often it sends, by its age and its time since an attempt."""

import math
import textwrap
from pathlib import Path

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from aoi_gym.catalog.names import PolicyLike, find_policy
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import Stream, generator, random_keys
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.pictures.style import house_style
from aoi_gym.policies.global_state import seeded_globals
from aoi_gym.policies.players import Players
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.reports import figures
from aoi_gym.scoring.reference import time_unit
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import InputError

_USERS, _WARMUP, _SLOTS = 500, 1500, 1500
#: The picture reaches this many of the scenario's units of time, in at most this many cells.
_UNITS, _MOST_CELLS = 3, 64
_LEAST_VISITS = 20


def plot_policy(policy: PolicyLike, scenario: Scenario | None = None) -> Figure:
    """Draw a policy's probability of sending, against its age and its time since an attempt.

    It is measured from play, so it suits any policy. States that are hardly met stay blank.

    Args:
        policy: Any policy below `central`, as for `evaluate`.
        scenario: The network that it plays in. By default it is the paper's.

    Returns:
        A Matplotlib figure.

    Raises:
        InputError: If the policy is a controller.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.plot_policy("sticky-slot").savefig("sticky.pdf")
    """
    named, scenario = find_policy(policy), checked_scenario(scenario)
    if level_of(named.policy).is_central:
        raise InputError(f"{named.label} is a controller, so no user of it decides for itself")
    return _figure({named.label: named.prepare(scenario).policy}, scenario, column=False)


def write_behaviour(
    folder: Path, prepared: dict[str, Policy], scenario: Scenario, column: bool = False
) -> list[Path]:
    """A panel for each of these that is no controller."""
    users = {label: each for label, each in prepared.items() if not level_of(each).is_central}
    with house_style():
        return figures.save(_figure(users, scenario, column), folder / "behaviour") if users else []


def sending_shares(policy: Policy, scenario: Scenario) -> tuple[Floats, int]:
    """By cell of k and then of age, with NaN for a rare one. Also the slots that a cell spans."""
    reach = _UNITS * max(time_unit(scenario), 6)
    width = math.ceil(reach / _MOST_CELLS)
    cells = math.ceil(reach / width)
    rng = generator(Stream.ACTING, 0)
    channel = Channel.started(scenario, random_keys(rng, math.ceil(_USERS / scenario.n_users)))
    visits, sends = np.zeros((2, cells * cells))
    with seeded_globals(policy, 0):
        players = Players(policy, channel, rng)
        for slot in range(-_WARMUP - 16 * scenario.cluster_size, _SLOTS):
            sending, state = players.decide(), channel.state
            if slot >= 0:
                k, age = (state.since_attempt - 1) // width, (state.age - 1) // width
                is_shown = (k < cells) & (age >= 0) & (age < cells)
                places = (k * cells + age)[is_shown]
                visits += np.bincount(places, minlength=cells * cells)
                sends += np.bincount(places, sending[is_shown] != 0, cells * cells)
            channel.step(sending)
    shares = np.where(visits < _LEAST_VISITS, np.nan, sends / visits.clip(min=1))
    return shares.reshape(cells, cells), width


def _figure(policies: dict[str, Policy], scenario: Scenario, column: bool) -> Figure:
    with house_style():
        columns = 1 if column else min(len(policies), 3)
        rows = math.ceil(len(policies) / columns)
        size = (figures.COLUMN_INCHES if column else 2.9 * columns + 1, 2.7 * rows + 0.3)
        scale = PowerNorm(0.5, vmin=0, vmax=1)  # most probabilities are small
        figure = Figure(size, layout="constrained")
        for place, (label, policy) in enumerate(policies.items(), 1):
            shares, width = sending_shares(policy, scenario)
            panel, end = figure.add_subplot(rows, columns, place), len(shares) * width + 0.5
            image = panel.imshow(
                shares, "viridis", scale, origin="lower", extent=(0.5, end, 0.5, end)
            )
            panel.set(title=figures.wrapped(label), xlabel="age", ylabel="slots since an attempt")
            panel.grid(False)
        figure.colorbar(image, ax=figure.axes, label="probability of sending", aspect=15 * rows)
        figure.suptitle(textwrap.fill(str(scenario), 40 * columns), fontsize="medium")
    return figure
