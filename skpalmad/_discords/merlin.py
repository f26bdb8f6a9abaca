"""MERLIN: guess a radius from the previous lengths, run PD3, and lower it until it succeeds.

PD3 is quick only if its radius is just under the discords' distance, which changes little from one
length to the next. This is `algorithm="merlin"`, the paper's method, which carries no bounds.
"""

from collections.abc import Iterator
from math import sqrt

import numpy as np

from .backend import Discords, Leaders
from .join import TIE
from .pd3 import pd3

_HISTORY = 5
# The paper's small steps are taken this often; then the radius halves, so that the search ends
# soon even when the steps are tiny or zero.
_SMALL_STEPS = 10


def merlin(backend: Leaders, lengths: np.ndarray, top_k: int) -> Iterator[Discords]:
    """Yield the top-k discords of each length with MERLIN (Algorithm 1).

    PD3 runs at ever lower radii until at least `top_k` discords lie beyond one.
    """
    history: list[float] = []
    for length in lengths.tolist():
        backend.advance(length, carry=False)
        for radius in _radii(history, length):
            floor = max(radius**2 / (2 * length), TIE)
            pd3(backend, floor)
            found = backend.take_leaders(top_k)
            if len(found.scores) == top_k or radius == 0:
                break
            backend.reset()
        history.append(sqrt(2 * length * found.scores[-1]) if len(found.scores) else 0.0)
        yield found


def _radii(history: list[float], length: int) -> Iterator[float]:
    """Yield the radii to try at one length, by the paper's schedule, ending in 0."""
    if not history:
        radius, step = 2 * sqrt(length), 0.0
    elif len(history) < _HISTORY:
        radius, step = 0.99 * history[-1], 0.01 * history[-1]
    else:
        step = float(np.std(history[-_HISTORY:]))
        radius = float(np.mean(history[-_HISTORY:])) - 2 * step
        if radius <= 0:
            radius = min(history[-_HISTORY:])
    smallest = sqrt(2 * length * TIE)
    tries = 0
    while radius > smallest:
        yield radius
        tries += 1
        small = tries <= _SMALL_STEPS and TIE * radius < step < radius / 2
        radius = radius - step if small else radius / 2
    yield 0.0
