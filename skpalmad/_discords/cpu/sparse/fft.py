"""Four inverse FFTs side by side, one in each lane of a vector.

SciPy's FFT cannot be called from a kernel. Returning to Python for every piece of a row costs
more than the transform itself, and makes threads queue for the interpreter lock.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...._jit.decorators import by_pointer, helper
from ...._jit.vectors import QUAD, load_quad, store

# Element k has its four real parts at `ELEMENT * k`, followed by its four imaginary parts.
ELEMENT = 2 * QUAD


@by_pointer
class Plan(NamedTuple):
    """The twiddle factors and input order of an FFT of one size."""

    cos: np.ndarray  # of 2πk / size
    sin: np.ndarray
    reversed_bits: np.ndarray
    size: int
    first_width: int  # 2 if the size is no power of four, so that one radix-2 pass comes first


@cache
def plan_for(size: int) -> Plan:
    order = np.zeros(1, dtype=np.int32)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    angles = np.arange(size) * (2 * np.pi / size)
    return Plan(np.cos(angles), np.sin(angles), order, size, 2 - size.bit_length() % 2)


@helper
def inverse_fft(plan: Plan, data: np.ndarray) -> None:
    """Compute four inverse FFTs in place, unscaled, from input in bit-reversed order."""
    end, width = ELEMENT * plan.size, plan.first_width
    if width == 2:
        for a in range(0, end, 2 * ELEMENT):
            b = a + ELEMENT
            a_re, a_im = load_quad(data, a), load_quad(data, a + QUAD)
            b_re, b_im = load_quad(data, b), load_quad(data, b + QUAD)
            store(data, a, a_re + b_re)
            store(data, a + QUAD, a_im + b_im)
            store(data, b, a_re - b_re)
            store(data, b + QUAD, a_im - b_im)
    while width < plan.size:
        step, turn = ELEMENT * width, plan.size // (4 * width)
        for first in range(0, end, 4 * step):
            for k in range(width):
                a = first + ELEMENT * k
                b, c, d, w = a + step, a + 2 * step, a + 3 * step, k * turn
                a_re, a_im = load_quad(data, a), load_quad(data, a + QUAD)
                re, im, cos, sin = load_quad(data, b), load_quad(data, b + QUAD), plan.cos, plan.sin
                b_re, b_im = re * cos[2 * w] - im * sin[2 * w], re * sin[2 * w] + im * cos[2 * w]
                re, im = load_quad(data, c), load_quad(data, c + QUAD)
                c_re, c_im = re * cos[w] - im * sin[w], re * sin[w] + im * cos[w]
                re, im = load_quad(data, d), load_quad(data, d + QUAD)
                d_re, d_im = re * cos[3 * w] - im * sin[3 * w], re * sin[3 * w] + im * cos[3 * w]
                store(data, a, (a_re + b_re) + (c_re + d_re))
                store(data, a + QUAD, (a_im + b_im) + (c_im + d_im))
                store(data, b, (a_re - b_re) - (c_im - d_im))
                store(data, b + QUAD, (a_im - b_im) + (c_re - d_re))
                store(data, c, (a_re + b_re) - (c_re + d_re))
                store(data, c + QUAD, (a_im + b_im) - (c_im + d_im))
                store(data, d, (a_re - b_re) + (c_im - d_im))
                store(data, d + QUAD, (a_im - b_im) - (c_re - d_re))
        width *= 4
