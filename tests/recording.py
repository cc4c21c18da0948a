"""What a path played and what the channel drew, for the naive loop to play again."""

import naive
import numpy as np
from hypothesis import strategies as st

from aoi_gym import Scenario
from aoi_gym.accelerators.block import BlockSource
from aoi_gym.model import randomness, step

UNEQUAL = Scenario(4, 2, 0.7, 1, (0.75, 0.5, 0.25, 0), (0.4, 0.3, 0.2, 0.1), (4, 4, 1, 1))

scenarios = st.builds(
    Scenario,
    st.sampled_from([2, 4, 6]),
    st.integers(1, 3),
    st.sampled_from([0, 0.3, 1]),
    st.integers(1, 8),
    st.sampled_from([0, 0.4, (0.8, 0)]),
    st.sampled_from([1, 1, 0.3, (1, 0.002)]),
    st.sampled_from([1, 1, (5, 1)]),
)


def draws(channel, slots):
    """Of a new channel's first copy: who would lose a lone packet, and the packets' ages."""
    keys, scenario = channel.keys[:1], channel.scenario
    shape = (slots, scenario.n_clusters, scenario.cluster_size)
    erasure, arrival = (
        naive.spread(each, shape[2]) for each in (scenario.erasure, scenario.arrival)
    )
    lost = randomness.draws(keys, step.ERASURES, slots * shape[1]).reshape(slots, -1, 1) < erasure
    arrivals = randomness.draws(keys, step.ARRIVALS, np.prod(shape)).reshape(shape) < arrival
    return lost, naive.packet_ages(arrivals, channel.fact("packet_age")[0])


def recorded_source(policy, channel, rng):
    """The policy's source, and a list that gets who sends in each slot of the first run.

    Where an accelerator plays, users 0, 1, … stand in for those of a collision.
    """
    source, sent = policy.source(channel, np.zeros(channel.shape, int), rng), []
    if isinstance(source, BlockSource):
        fill, users = source._accelerator.fill, np.arange(channel.shape[2])

        def recording_fill(block):
            fill(block)
            count, lone = np.divmod(block.cells[0].T[:, :, None], block.one_sender)
            sent.extend(np.where(count == 1, users == lone, users < count).astype(int))

        source._accelerator.fill = recording_fill
    else:
        play = source.play

        def recording_play(slots):
            outcome = play(slots)
            sent.append(channel.fact("sending")[0].astype(int))
            return outcome

        source.play, source.block_slots = recording_play, 1
    return source, sent
