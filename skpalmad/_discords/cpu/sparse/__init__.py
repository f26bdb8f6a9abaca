"""The default search, which computes few rows of the distance matrix, and those only in part.

`best_first.py` is its loop and `probes.py` its step. Each other module is one way to lower bounds,
or to skip rows, for less than a whole row costs.
"""
