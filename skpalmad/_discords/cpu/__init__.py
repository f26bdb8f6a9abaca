"""The CPU back end: `bounds` is its state, `sparse` and `dense` its two searches."""
