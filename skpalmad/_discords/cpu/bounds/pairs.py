"""One pair of windows: its covariance, its score, and its use as a bound.

Row i is the window that is scored, and column j a window that it may match. A covariance here is
the sum of the products of their deviations from their means. Every search lowers bounds through
`offer`, which takes only the score of a real pair; that is why a bound is never too low.
"""

from math import inf, sqrt

from ...._jit.decorators import as_int64, helper, inlined
from ...._jit.vectors import LANES, keep_first, load, total
from ...join import MAX_DRIFT, NEGLIGIBLE, NO_MATCH, TIE
from .state import BLOCK_BITS, Grid, Matches, Windows
from .windows import catch_up


@inlined
def may_match(grid: Grid, i: int, j: int) -> bool:
    """Tell whether column j exists and does not overlap row i."""
    inside = 0 <= j <= grid.columns.size - grid.length
    return inside and not (grid.is_aligned and -grid.length < i - j < grid.length)


@inlined
def are_spaced(offset: int, length: int) -> bool:
    """Tell whether no window overlaps both of two matches, so that each counts for a bound."""
    return not 1 - 2 * length < offset < 2 * length - 1


@helper
def covariance_of(grid: Grid, i: int, j: int) -> float:
    """Compute a pair's covariance from scratch, in O(m). Call `catch_up` on both first."""
    a, b, length = grid.rows.values, grid.columns.values, grid.length
    a_first, b_first = a[i], b[j]
    whole = length & -LANES
    tail = keep_first(load(a, i + whole) - a_first, length - whole)
    sums = tail * (load(b, j + whole) - b_first)
    for t in range(0, whole, LANES):
        sums = sums + (load(a, i + t) - a_first) * (load(b, j + t) - b_first)
    return total(sums) - length * grid.rows.mean[i] * grid.columns.mean[j]


@inlined
def slide_terms(windows: Windows, length: int, i: int) -> tuple[float, float]:
    """Return SCAMP's df and dg: cov(i, j) = cov(i - 1, j - 1) + df_i dg_j + df_j dg_i."""
    x = windows.values
    entering, leaving = x[i + length - 1], x[i - 1]
    return 0.5 * (entering - leaving), (entering - x[i]) - windows.mean[i] - windows.mean[i - 1]


@inlined
def step_to(
    grid: Grid, i: int, j: int, covariance: float, drift: float, step: int
) -> tuple[float, float]:
    """Slide a covariance from (i - step, j - step) to (i, j) in O(1), as Equation 10 does.

    `step` is ±1.

    The rounding error so far is at most a small multiple of eps × `drift`. An infinite drift
    asks for a fresh start.
    """
    catch_up(grid, grid.rows, i)
    catch_up(grid, grid.columns, j)
    if drift < inf:
        back = 1 if step < 0 else 0
        df_i, dg_i = slide_terms(grid.rows, grid.length, i + back)
        df_j, dg_j = slide_terms(grid.columns, grid.length, j + back)
        a, b = df_i * dg_j, df_j * dg_i
        covariance, drift = covariance + step * (a + b), drift + (abs(a) + abs(b) + abs(covariance))
        # Judged by the true norms even for flat windows, which may not be flat at the next length.
        a, b = grid.rows.scatter[i], grid.columns.scatter[j]
        if drift <= MAX_DRIFT * (a if a < b else b) or drift <= MAX_DRIFT * sqrt(a) * sqrt(b):
            return covariance, drift
    return covariance_of(grid, i, j), 0.0


@inlined
def score_of(grid: Grid, i: int, j: int, covariance: float) -> float:
    """Score a pair from its covariance (Equations 6 and 11); NaN if a window takes no part."""
    return score_with(grid, i, grid.columns.weight[j], grid.columns.scatter[j], covariance)


@inlined
def slide_and_score(
    grid: Grid, i: int, j: int, covariance: float, drift: float, step: int
) -> tuple[float, float, float]:
    """Slide a pair with `step_to`, and score it. Without a pair, score and drift are inf."""
    if not may_match(grid, i, j):
        return covariance, inf, inf
    covariance, drift = step_to(grid, i, j, covariance, drift, step)
    score = score_of(grid, i, j, covariance)
    return covariance, drift, score if score == score else inf


@inlined
def score_with(grid: Grid, i: int, weight: float, scatter: float, covariance: float) -> float:
    """Score a pair as `score_of` does, given the column's weight and scatter."""
    a, b = grid.rows.weight[i], weight
    if grid.euclidean:
        shape = grid.rows.scatter[i] + scatter - 2 * covariance
        return (shape + grid.length * (a - b) * (a - b)) * grid.unit
    both_flat = grid.flats_match & (a + b == 0)
    return 0.0 if both_flat else 1.0 - covariance * a * b


@inlined
def misfit_at(score: float, scatter: float, unit: float) -> float:
    """Convert a match's score to its misfit, what it leaves unexplained of a window's scatter.

    It is the residual sum of squares of a linear fit with a slope of at least 0 (under the
    Euclidean metric, whose `unit` is not 0, d²). It never shrinks when both windows are extended,
    so a pair's misfit now is a lower bound for all longer windows around it.
    """
    if unit:
        return score / unit
    return scatter * score * (2.0 - score) if score < 1.0 else scatter


@inlined
def score_at(misfit: float, scatter: float, unit: float) -> float:
    """Convert a misfit to a score; inf where it cannot tell scores of 1 and above apart."""
    if unit:
        return misfit * unit
    explained = 1.0 - misfit / scatter
    return 1.0 - sqrt(explained) if explained > TIE else inf


@inlined
def owns(matches: Matches, i: int) -> bool:
    """Tell whether row i belongs to this thread."""
    return matches.owned[i >> BLOCK_BITS] != 0


@inlined
def offer(grid: Grid, matches: Matches, i: int, j: int, covariance: float, score: float) -> bool:
    """Make j a match of row i if that improves its matches; tell whether it did.

    A row that is exact, or belongs to another thread, is left as it is.
    """
    if not (owns(matches, i) and score < matches.bound[i] - NEGLIGIBLE) or matches.exact[i]:
        return False
    if grid.several:
        return _offer_among_several(grid, matches, i, j, covariance, score)
    matches.match[i] = j
    matches.covariance[i] = covariance
    matches.bound[i] = score
    return True


@helper
def _offer_among_several(
    grid: Grid, matches: Matches, i: int, j: int, covariance: float, score: float
) -> bool:
    """Put j in the place of the one match that is too near to it, or else of the worst match.

    The row's matches so stay spaced, and the worst of them bounds its k-th neighbour.
    """
    stop, near = matches.slots * matches.stride, as_int64(-1)
    for at in range(i, stop, matches.stride):
        if not are_spaced(matches.match[at] - j, grid.length):
            if near >= 0 or matches.match[at] == j:
                return False
            near = at
    target, replaced, others = (
        near,
        _held_score(grid, matches, i, near) if near >= 0 else -inf,
        -inf,
    )
    if near >= 0 and not score < replaced - NEGLIGIBLE:
        return False
    for at in range(i, stop, matches.stride):
        held = _held_score(grid, matches, i, at) if at != near else -inf
        if near < 0 and held > replaced:
            target, replaced, held = at, held, replaced
        others = held if held > others else others
    if not score < replaced - NEGLIGIBLE:
        return False
    matches.match[target] = j
    matches.covariance[target] = covariance
    matches.bound[i] = score if score > others else others
    return True


@inlined
def _held_score(grid: Grid, matches: Matches, i: int, at: int) -> float:
    """Score the match that row i holds in entry `at`; inf if it has none."""
    j = as_int64(matches.match[at])
    score = inf if j == NO_MATCH else score_of(grid, i, j, matches.covariance[at])
    return score if score == score else inf


@inlined
def offer_both(grid: Grid, matches: Matches, i: int, j: int, covariance: float) -> bool:
    """Offer a pair to its row and, in a self-join, to its column; tell if either took it."""
    score = score_of(grid, i, j, covariance)
    taken = offer(grid, matches, i, j, covariance, score)
    if grid.is_self:
        taken |= offer(grid, matches, j, i, covariance, score)
    return taken


@helper
def try_match(grid: Grid, matches: Matches, i: int, j: int) -> None:
    """Score row i against column j, and offer the pair to both windows.

    The pair must pass `may_match`, and the row must not be pruned.
    """
    catch_up(grid, grid.columns, j)
    offer_both(grid, matches, i, j, covariance_of(grid, i, j))
