"""Array types."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]  # float64, of which numpy's stubs lose track in linear algebra
Integers = NDArray[np.int64]
