"""The ensemble on a whole series. `driver.py` is the algorithm."""
