"""Names for the array types in annotations."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]
"""A float64 array."""

Ints: TypeAlias = NDArray[Any]
"""An array of integers or booleans, used to index or select."""
