"""The search of a Dask array, which no process holds whole. Start at `search.py`.

It needs the ``dask`` extra.
"""
