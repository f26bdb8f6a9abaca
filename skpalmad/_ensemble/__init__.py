"""What `PALMADEnsemble` does: many detectors look at each channel, and a small model combines them.

Start at `batch/driver.py` or `online/driver.py`. The detectors are listed in `detectors/table.py`.
"""
