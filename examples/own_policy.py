"""A rule of your own, as it stands and tuned.

It also goes straight into the table: aoi-gym bench -p examples/own_policy.py:keep_slot -p ppo-ack
"""

import aoi_gym


@aoi_gym.rule(feedback="ack")
def keep_slot(user, period=20, retry=0.2):
    """Send again one period after a delivery, and after a failure at random."""
    return 1.0 if user.age == period else retry * (user.age > period)


if __name__ == "__main__":
    print(aoi_gym.evaluate(keep_slot, runs=500, slots=2000).ratio)  # 0.576
    tuned = aoi_gym.evaluate(keep_slot(period=(7, 30)), runs=500, slots=2000)
    print(tuned.params["period"], tuned.ratio)  # 15, 0.503
