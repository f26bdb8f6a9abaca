"""The ensemble on a stream. `driver.py` is the algorithm."""
