"""Names for the types that every part of the package uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
LinearMap = Callable[[Array], Array]
Point = Any  # Whatever the manifold uses: an array, a triple, or a list of those.

EPSILON = float(np.finfo(float).eps)
