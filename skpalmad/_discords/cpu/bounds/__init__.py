"""What the probes of `sparse/` and the tiles of `dense/` both work on.

That is each window's mean and scatter, and its best matches so far. The score of a real match is an
upper bound on the window's own score, so a window with a low bound needs no search.
"""
