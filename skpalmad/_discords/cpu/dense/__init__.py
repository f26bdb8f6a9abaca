"""Tiles of the distance matrix, for searches in which many windows need many cells.

A cell of a tile costs an eighth of a probe's, but a tile cannot skip rows. So tiles serve PD3 and
the dense scores, and `sparse/` serves the search for a few discords.
"""
