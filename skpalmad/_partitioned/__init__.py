"""The search of a Dask array, which nobody holds whole. Needs the ``dask`` extra."""

from .frames import take_apart
from .search import find_in_parts, unsupported

__all__ = [
    "find_in_parts",
    "take_apart",
    "unsupported",
]
