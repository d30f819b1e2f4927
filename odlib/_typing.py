"""Type names shared across the package."""

import os
from typing import Any

from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
PathLike = str | os.PathLike[str]
Time = Any  # GPS time: numpy.datetime64[ns], one or an array; public functions also take ISO text

__all__ = ["Array", "ArrayLike", "PathLike", "Time"]
