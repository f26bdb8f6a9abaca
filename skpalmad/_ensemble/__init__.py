"""What `PALMADEnsemble` does: many detectors look at each channel, and a small model combines them.

Start at `channel.py` and `series.py` for a whole series, and at `stream/driver.py` for a stream.
"""
