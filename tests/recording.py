"""What a path played and what the channel drew, for the naive loop to play again."""

import naive
import numpy as np
from hypothesis import strategies as st

from aoi_gym import Scenario
from aoi_gym.channel import rule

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
    key, scenario = channel.keys[0], channel.scenario
    clusters, size = scenario.n_clusters, scenario.cluster_size
    erasure, arrival = (naive.spread(each, size) for each in (scenario.erasure, scenario.arrival))
    lost, arrivals = np.zeros((2, slots, clusters, size), dtype=bool)
    for slot, cluster, user in np.ndindex(lost.shape):
        lost[slot, cluster, user] = erasure[user] and rule.is_erased(
            key, slot, cluster, clusters, erasure[user]
        )
        column = cluster * size + user
        arrivals[slot, cluster, user] = arrival[user] == 1 or rule.arrives(
            key, slot, column, clusters * size, arrival[user]
        )
    return lost, naive.packet_ages(arrivals, channel.packet_age[0].reshape(clusters, size))


class Recorder:
    """Passes a source through, and keeps what it played."""

    def __init__(self, source):
        self.source, self.blocks = source, []

    def fill(self, block):
        self.source.fill(block)
        self.blocks.append(block)

    def transmissions(self, size):
        """Of the first run, with users 0, 1, … standing in for those of a collision."""
        cells = np.concatenate([block.cells[0] for block in self.blocks], axis=1).T[:, :, None]
        count, lone = np.divmod(cells, self.blocks[0].ticket)
        return np.where(count == 1, np.arange(size) == lone, np.arange(size) < count).astype(int)
