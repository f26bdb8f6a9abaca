"""The score above which a point is an outlier."""

import numpy as np

from .findings import Findings

_AUTO_SHARE = 0.1
# A discord stands out if it scores this many times as much as the ordinary ones.
_STANDS_OUT = 1.5
# Scores this close to the best, relatively, are the same anomaly seen again.
_SAME = 1e-6


def choose_threshold(findings: Findings, contamination: float | None, top_k: int) -> float:
    points = findings.point_scores()
    if contamination is not None:
        return _flagging_at_most(points, int(contamination * len(points) + 1e-9))
    under_share = int(np.ceil(_AUTO_SHARE * len(points) - 1e-9)) - 1
    return max(_standing_out(findings, top_k), _flagging_at_most(points, under_share))


def _flagging_at_most(points: np.ndarray, count: int) -> float:
    scored = np.sort(points[points > 0])
    return float(scored[-1 - count]) if count < len(scored) else 0.0


def _standing_out(findings: Findings, top_k: int) -> float:
    """Well above the last discord of every length, but at most halfway from there to the best."""
    best = float(findings.score.max(initial=0.0))
    is_last = np.append(findings.rank[1:], 1)[: len(findings.rank)] == 1
    last = findings.score[is_last & (findings.rank == top_k) & (findings.rank > 1)]
    last = last[last < best * (1 - _SAME)]
    if not len(last):
        return best / 2
    ordinary = float(last.max())
    return min(_STANDS_OUT * ordinary, (ordinary + best) / 2)
