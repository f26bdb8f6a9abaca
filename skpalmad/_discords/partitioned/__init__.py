"""The search of a Dask array, which nobody holds whole. Needs the ``dask`` extra."""
