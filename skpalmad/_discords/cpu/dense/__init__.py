"""Tiles of the distance matrix, for dense scores and for PD3."""
