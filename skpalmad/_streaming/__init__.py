"""A stream's state, with its clock, history and log of events; and the monitor's search."""
