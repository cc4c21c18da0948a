"""`sticky-slot` with churn and erasures, in the Numba loop that a researcher would write.

It gives F alone, for one cluster at w = 1.
"""

import numba
import numpy as np


@numba.njit
def mean_age(users, period, patience, search, churn, erasure, slots, seed):
    np.random.seed(seed)  # noqa: NPY002
    age = np.random.randint(1, 3 * users, users)  # noqa: NPY002
    waited, due = np.ones(users, np.int64), np.random.randint(1, period, users)  # noqa: NPY002
    tries, searches, total = np.zeros(users, np.int64), np.zeros(users, np.int64), 0.0
    sends = np.zeros(users, np.bool_)
    for _ in range(slots):
        senders = 0
        for user in range(users):
            if np.random.random() < churn:  # noqa: NPY002
                age[user], tries[user], searches[user] = 1 + int(_draw() * 2 * users), 0, 1
                waited[user], due[user] = 1, 1 + int(_draw() * max(search * period, 2.0))
            sends[user] = waited[user] >= due[user]
            senders += sends[user]
        delivers = senders == 1 and _draw() >= erasure
        for user in range(users):
            age[user] += 1
            waited[user] += 1
            if sends[user]:
                waited[user] = 1
                if delivers:
                    age[user], due[user], tries[user], searches[user] = 1, period, patience, 0
                else:
                    tries[user] -= 1
                    if tries[user] <= 0:
                        window = max(min(search * 1.1 ** searches[user], 1.0) * period, 2.0)
                        due[user] = 1 + int(_draw() * window)
                        searches[user] = min(searches[user] + 1, 100)
            total += age[user]
    return total / slots / users


@numba.njit
def _draw():
    return np.random.random()  # noqa: NPY002
