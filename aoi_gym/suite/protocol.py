"""The suite's scenarios, and how each is scored. Changing either makes a new version."""

from aoi_gym.model.scenario import Scenario
from aoi_gym.scoring.evaluation import Method

VERSION = 1

# Slot keepers never forget their start on a clean channel, so those scenarios take many short runs.
# In `sparse` they also take tens of thousands of slots to settle.
PROTOCOL = {
    "paper": (Scenario(), Method(runs=512, slots=2000, warmup=2000)),
    "lossy": (Scenario(7, 4, 0.5, 2, 0.2), Method(runs=128, slots=6000, warmup=2000)),
    "sparse": (Scenario(20, 1, 0.8, 1, arrival=0.04), Method(runs=128, slots=4000, warmup=30_000)),
    "unequal": (
        Scenario(4, 2, 0.7, 1, (0.75, 0.5, 0.25, 0), (0.4, 0.3, 0.2, 0.1), (4, 4, 1, 1)),
        Method(runs=128, slots=6000, warmup=2000),
    ),
    "crowd": (Scenario(50, 2, 0.7, 2, 0.05), Method(runs=40, slots=12_000, warmup=6000)),
}
