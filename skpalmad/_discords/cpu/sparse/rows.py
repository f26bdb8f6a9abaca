"""Probes: one row of the distance matrix, by overlap-save FFT.

The series is cut into overlapping pieces, whose spectra are computed once. A row's covariances are
then a product and an inverse FFT for each group of eight pieces, so a probe can stop after any
group, as soon as it has met a good match.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np
import scipy.fft

from ...._jit.decorators import by_pointer, helper, inlined, kernel
from ...._jit.vectors import (
    LANES,
    OCTET,
    QUAD,
    aligned,
    any_negative,
    either_sign,
    load,
    load_quad,
    lowest_lane,
    negative_lanes,
    store,
    transpose,
)
from ...._parallel.thread_pool import ThreadPool
from ...join import MAX_DRIFT, Join
from ..bounds.pairs import covariance_of, may_match, offer_both, score_of
from ..bounds.state import Grid, Matches, Windows, at_length, new_grid, new_matches
from ..bounds.windows import catch_up, measure, window_count
from .fft import ELEMENT, Plan, inverse_fft, plan_for

_SMALLEST_PIECE = 256
_POINTS_PER_CALL = 2**16
# An FFT's error scales with its whole input, so it drowns a window this much quieter than that.
_DROWNED = 1 / MAX_DRIFT


@by_pointer
class Spectra(NamedTuple):
    """The spectra of a series' overlapping pieces, good for lengths up to `longest`.

    Pieces b and b + 4 of a group are the real and imaginary part of one transform.
    """

    plan: Plan
    groups: np.ndarray  # each in the layout and order that `inverse_fft` takes
    norms: np.ndarray  # of each transform's input
    work: np.ndarray
    response: np.ndarray  # the window's conjugate spectrum, in the groups' order
    covariance: np.ndarray  # of one group
    scores: np.ndarray  # of the last row; to be ignored where the windows overlap
    hop: int
    longest: int


# For a search that only takes what tiles have made exact.
NO_SPECTRA = Spectra._make((plan_for(1), *np.zeros((6, 0)), 0, 0))


def new_spectra(windows: Windows, length: int, pool: ThreadPool) -> Spectra:
    """Transform the pieces of a series; `with_own_scratch` adds a thread's working memory."""
    size = max(_SMALLEST_PIECE, 1 << (4 * length - 1).bit_length())
    if size >= 4 * length and 4 * size > windows.size:
        size //= 2  # a short series would leave most lanes empty
    longest = max(5 * size // 16, length + length // 4)
    # Whole vectors, or the last store of a piece would spill into scores already written.
    hop, plan = (size - longest + 1) & -LANES, plan_for(size)
    count = (windows.size - length) // (ELEMENT * hop) + 1
    groups, norms = aligned(count * size * ELEMENT), np.empty((count, QUAD))
    layout = groups.reshape(count, size, 2, QUAD)
    step = max(min(_POINTS_PER_CALL, windows.size // 4) // (ELEMENT * size), 1)

    def transform(first: int) -> None:
        part = slice(first, min(first + step, count))
        starts = hop * np.arange(ELEMENT * part.start, ELEMENT * part.stop).reshape(-1, 2, QUAD, 1)
        pieces = windows.values.take(starts + np.arange(size), mode="clip")
        pieces -= pieces[..., :1].copy()
        pieces -= pieces.mean(axis=-1, keepdims=True)
        norms[part] = np.sqrt(np.einsum("gpqt,gpqt->gq", pieces, pieces))
        spectra = scipy.fft.fft(pieces[:, 0] + 1j * pieces[:, 1], norm="forward")
        spectra = spectra[..., plan.reversed_bits].swapaxes(1, 2)
        layout[part, :, 0], layout[part, :, 1] = spectra.real, spectra.imag

    pool.map(transform, range(0, count, step))
    return NO_SPECTRA._replace(
        plan=plan, groups=groups, norms=norms.ravel(), hop=hop, longest=size - hop + 1
    )


def with_own_scratch(spectra: Spectra) -> Spectra:
    size, width = spectra.plan.size, ELEMENT * spectra.hop
    return spectra._replace(
        work=aligned(ELEMENT * size),
        response=aligned(2 * size),
        covariance=aligned(width),
        scores=np.empty(len(spectra.norms) // QUAD * width + LANES),
    )


def distance_profile(join: Join, pool: ThreadPool) -> np.ndarray:
    """Score a query of one window against every window of the reference; NaN if either has none."""
    length = len(join.query.values)
    grid = at_length(new_grid(join), join, length)
    for windows in grid.rows, grid.columns:
        measure(grid, windows, pool)
    spectra = with_own_scratch(new_spectra(grid.columns, length, pool))
    _scan_first_row(grid, new_matches(length, 1), spectra)
    return spectra.scores[: join.shape(length)[1]]


@kernel
def _scan_first_row(grid: Grid, matches: Matches, spectra: Spectra) -> None:
    """Fill `spectra.scores` with the scores of row 0 against every column."""
    scan_row(grid, matches, spectra, 0, -np.inf)


@helper
def scan_row(grid: Grid, matches: Matches, spectra: Spectra, i: int, floor: float) -> int:
    """Offer row i's cells to both their windows until its bound is below `floor`.

    Changes `matches`, leaves the cells' scores in `spectra.scores`, and returns their number. If
    that is the number of columns, the row is complete. It starts around i, where good matches often
    are.
    """
    plan, work, response = spectra.plan, spectra.work, spectra.response
    count, width = window_count(grid.columns, grid.length), ELEMENT * spectra.hop
    _transform_window(grid, spectra, i)
    groups, cells = (count - 1) // width + 1, 0
    for turn in range(groups):
        group = (i // width + turn) % groups
        for k in range(plan.size):
            at = ELEMENT * (group * plan.size + k)
            re, im = load_quad(spectra.groups, at), load_quad(spectra.groups, at + QUAD)
            cos, sin = response[2 * k], response[2 * k + 1]
            store(work, ELEMENT * k, re * cos - im * sin)
            store(work, ELEMENT * k + QUAD, re * sin + im * cos)
        inverse_fft(plan, work)
        for t in range(0, spectra.hop, OCTET):
            transpose(work, t, spectra.covariance, spectra.hop)
        for piece in range(ELEMENT):
            first = group * width + piece * spectra.hop
            size = spectra.hop if first + spectra.hop < count else count - first
            quiet = _DROWNED * spectra.norms[QUAD * group + piece % QUAD]
            _absorb(grid, matches, spectra, i, first, size, quiet, piece * spectra.hop)
            cells += size if size > 0 else 0
        if matches.bound[i] < floor:
            break
    return cells


@helper
def next_below(scores: np.ndarray, first: int, stop: int, limit: float) -> int:
    """Return the first column in `[first, stop)` whose score is under `limit`, or else `stop`.

    LANES entries after `stop` must be readable.
    """
    while first < stop and not scores[first] < limit:
        # The sign of a NaN means nothing, so the loop's test has the last word.
        slack = load(scores, first + 1) - limit
        first += 1 + lowest_lane(negative_lanes(slack)) if any_negative(slack) else LANES
    return first if first < stop else stop


@inlined
def _transform_window(grid: Grid, spectra: Spectra, i: int) -> None:
    """Compute window i's conjugate spectrum, which is its inverse transform."""
    plan, work, x, length = spectra.plan, spectra.work, grid.rows.values, grid.length
    # The running mean is not centred finely enough to be multiplied by a whole piece.
    mean = 0.0
    for t in range(length):
        mean += x[i + t] - x[i]
    mean /= length
    for at in range(ELEMENT * plan.size):
        work[at] = 0.0
    for t in range(length):
        work[ELEMENT * plan.reversed_bits[t]] = (x[i + t] - x[i]) - mean
    inverse_fft(plan, work)
    for k in range(plan.size):
        at = ELEMENT * plan.reversed_bits[k]
        spectra.response[2 * k], spectra.response[2 * k + 1] = work[at], work[at + QUAD]


@inlined
def _absorb(
    grid: Grid,
    matches: Matches,
    spectra: Spectra,
    i: int,
    first: int,
    size: int,
    quiet: float,
    base: int,
) -> None:
    """Score `size` cells of row i from column `first` on, and offer those that lower a bound.

    Their covariances are in `spectra.covariance` from `base` on. A column whose norm is under
    `quiet` would be lost in the FFT's rounding errors, so its covariance is computed directly.
    """
    columns, own = grid.columns, grid.rows.weight[i]
    for t in range(0, size, LANES):
        catch_up(grid, columns, first + t)
        covariance, weight = load(spectra.covariance, base + t), load(columns.weight, first + t)
        if grid.euclidean:
            shape = load(columns.scatter, first + t) + grid.rows.scatter[i] - covariance * 2.0
            scores = (shape + (weight - own) * (weight - own) * float(grid.length)) * grid.unit
            slack = scores - matches.bound[i]
        else:
            scores = 1.0 - covariance * own * weight
            slack = either_sign(scores - matches.bound[i], 1.0 - weight * quiet)
            if own == 0 and grid.flats_match:
                slack = either_sign(slack, weight - 1e-300)
        store(spectra.scores, first + t, scores)
        # The leaf of a block that is pruned, or is another thread's, is -inf.
        if grid.is_self and matches.tree[matches.leaves + (first + t) // LANES] > -inf:
            slack = either_sign(slack, scores - load(matches.bound, first + t))
        lanes = negative_lanes(slack) if any_negative(slack) else 0
        while lanes:
            at = t + lowest_lane(lanes)
            lanes &= lanes - 1
            j = first + at
            if at < size and may_match(grid, i, j):
                value = spectra.covariance[base + at]
                if sqrt(columns.scatter[j]) < quiet:
                    value = covariance_of(grid, i, j) if columns.scatter[j] else 0.0
                spectra.scores[j] = score_of(grid, i, j, value)
                offer_both(grid, matches, i, j, value)
