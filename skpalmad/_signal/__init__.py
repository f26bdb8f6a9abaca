"""Models of what a series usually does: its period, level, seasons and band.

They are built from medians, so that faults do not shape them. `seasonal_model.py` puts them
together for a file, and `forecast.py` for a stream.
"""
