"""One window against all others, by overlap-save FFT."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np
import scipy.fft

from .._search.join import MAX_DRIFT
from .jit import by_pointer, kernel
from .lanes import LANES, any_negative, either_sign, load, minus
from .pairs import covariance_of, offer_both, score_of, window_count
from .state import Grid, Matches, Windows

_SMALLEST_BLOCK = 1024
# Points per call: enough to bury its overhead, few enough to stay in the L2 cache.
_FIRST_BATCH, _LARGEST_BATCH = 8192, 32768


@by_pointer
class Batch(NamedTuple):
    """A row's covariances with the windows of consecutive blocks."""

    covariance: np.ndarray  # block b of the batch starts at `b * block_size`
    energy: np.ndarray  # of every block of the series
    scores: np.ndarray  # out: the whole row
    first_block: int
    blocks: int
    block_size: int
    hop: int


class Spectra:
    """The spectra of a series' overlapping blocks, good for lengths up to `longest`."""

    def __init__(self, windows: Windows, length: int) -> None:
        self.block_size = max(_SMALLEST_BLOCK, 1 << (5 * length).bit_length())
        self.block_size = min(self.block_size, 1 << windows.size.bit_length())
        self.longest = min(max(length + length // 4, self.block_size // 8), self.block_size)
        self.hop = self.block_size - self.longest + 1
        self.blocks = (windows.size - length) // self.hop + 1
        self.scores = np.full(windows.size + LANES, inf)
        self.energy = np.empty(self.blocks)
        self.spectra = np.empty((self.blocks, self.block_size // 2 + 1), dtype=np.complex128)
        step = max(_LARGEST_BATCH // self.block_size, 1)
        for first in range(0, self.blocks, step):
            starts = self.hop * np.arange(first, min(first + step, self.blocks))
            blocks = windows.values.take(starts[:, None] + np.arange(self.block_size), mode="clip")
            blocks -= blocks.mean(axis=1, keepdims=True)
            self.energy[first : first + step] = np.square(blocks).sum(axis=1)
            self.spectra[first : first + step] = scipy.fft.rfft(blocks)

    def batches(self, grid: Grid, start: int) -> Iterator[Batch]:
        """A row in pieces, beginning around the window itself, where good matches often are."""
        window = grid.rows.values[start : start + grid.length]
        centred = window - window[0]
        centred -= centred.sum() / grid.length
        response = scipy.fft.rfft(centred, self.block_size).conj()
        size = max(_FIRST_BATCH // self.block_size, 2)
        if 2 * size >= self.blocks:
            origin, size = 0, self.blocks
        else:
            origin = min(max(start // self.hop - size // 2, 0), self.blocks - size)
        for first, stop in ((origin, self.blocks), (0, origin)):
            while first < stop:
                count = min(size, stop - first)
                product = self.spectra[first : first + count] * response
                covariance = scipy.fft.irfft(product, self.block_size, overwrite_x=True).ravel()
                yield Batch(
                    covariance, self.energy, self.scores, first, count, self.block_size, self.hop
                )
                first += count
                size = max(min(2 * size, _LARGEST_BATCH // self.block_size), 2)


@kernel
def absorb(grid: Grid, matches: Matches, batch: Batch, i: int) -> None:
    """Score part of row i, and offer each pair to both its windows."""
    columns, length, scores = grid.columns, grid.length, batch.scores
    count = window_count(columns, length)
    for block in range(batch.blocks):
        first = (batch.first_block + block) * batch.hop
        stop = first + batch.hop if first + batch.hop < count else count
        shift = block * batch.block_size - first
        # An FFT's error scales with its whole block, so it drowns a window much quieter than that.
        quiet = batch.energy[batch.first_block + block] * (100 / MAX_DRIFT**2)
        drowned = 0
        for j in range(first, stop):
            drowned += columns.scatter[j] < quiet
        if drowned:
            for j in range(first, stop):
                if columns.scatter[j] == 0:
                    batch.covariance[shift + j] = 0.0
                elif columns.scatter[j] < quiet:
                    batch.covariance[shift + j] = covariance_of(grid, i, j)
        for j in range(first, stop):
            score = score_of(grid, i, j, batch.covariance[shift + j])
            overlaps = grid.is_self & (-length < i - j) & (i - j < length)
            scores[j] = inf if overlaps | (score != score) else score
        for group in range(first, stop, LANES):
            slack = minus(load(scores, group), matches.bound[i])
            if grid.is_self:
                slack = either_sign(slack, minus(load(scores, group), load(matches.bound, group)))
            if any_negative(slack):
                for j in range(group, group + LANES if group + LANES < stop else stop):
                    if scores[j] < inf:
                        offer_both(grid, matches, i, j, batch.covariance[shift + j])
