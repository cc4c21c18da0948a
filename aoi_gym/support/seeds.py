"""Separate random streams, so that no seed can make scoring reuse what tuning or training saw."""

import enum

import numpy as np


class Stream(enum.IntEnum):
    SCORING = 0
    TUNING = 1
    TRAINING = 2
    VALIDATION = 3
    ACTING = 4


def generator(stream: Stream, seed: int, part: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, part)))
