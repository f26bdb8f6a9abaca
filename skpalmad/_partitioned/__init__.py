"""The search of a Dask array, which nobody holds whole. Needs the ``dask`` extra."""

from .search import find_in_parts, unsupported

__all__ = [
    "find_in_parts",
    "unsupported",
]
