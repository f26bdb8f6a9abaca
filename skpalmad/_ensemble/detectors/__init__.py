"""The ensemble's detectors. `table.py` lists them; the other files hold their functions."""
