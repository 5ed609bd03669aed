"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
#: Real or complex.
Numbers = NDArray[Any]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
