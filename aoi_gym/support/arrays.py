"""Names for the array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Features = NDArray[np.float32]
#: What each user does in a slot; see `State.sending`.
Decisions = NDArray[np.int16]
Flags = NDArray[np.bool_]
Keys = NDArray[np.uint64]
