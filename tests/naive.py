"""The definitions, written out slowly: each window normalised on its own, in extended precision."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

TIE = 1e-9


def _windows(x, m, flat, min_std):
    """Raw windows, z-normalised ones (zeros if flat), and which are flat and which take part."""
    raw = sliding_window_view(np.asarray(x, dtype=np.longdouble), m)
    complete = np.isfinite(raw).all(axis=1)
    raw = np.where(complete[:, None], raw, 0)
    centred = raw - raw[:, :1]
    centred -= centred.mean(axis=1, keepdims=True)
    std = np.sqrt((centred**2).mean(axis=1))
    is_flat = std <= np.maximum(4 * np.finfo(float).eps * abs(raw[:, 0]), min_std)
    normalised = centred / np.where(is_flat, np.inf, std)[:, None]
    return raw, normalised.astype(float), is_flat, complete & ~(is_flat & (flat == "ignore"))


def pair_scores(
    x,
    m,
    reference=None,
    flat="match",
    metric="znorm",
    min_std=0.0,
    rows=slice(None),
    is_aligned=False,
):
    """The score of every pair of windows; inf where they may not match."""
    y = x if reference is None else reference
    a_raw, a, a_flat, a_valid = (part[rows] for part in _windows(x, m, flat, min_std))
    b_raw, b, b_flat, b_valid = _windows(y, m, flat, min_std)
    if metric == "euclidean":
        present = np.asarray(y, dtype=np.longdouble)[np.isfinite(y)]
        offsets, scale = present - present[0], (present - present[0]).std()
        if scale <= 4 * np.finfo(float).eps * abs(present[0]):
            scale = abs(present[0]) or 1
        a, b = (((w - present[0] - offsets.mean()) / scale).astype(float) for w in (a_raw, b_raw))
        scores = ((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T) / (2 * m)
    else:
        scores = 1 - a @ b.T / m
        if flat == "match":
            scores[np.outer(a_flat, b_flat)] = 0
    scores[~np.outer(a_valid, b_valid)] = np.inf
    if reference is None or is_aligned:
        starts = np.arange(len(b))
        scores[abs(starts[rows, None] - starts) < m] = np.inf
    return scores


def profile(x, m, reference=None, n_neighbors=1, **options):
    """Each window's score, NaN if it has none."""
    scores = pair_scores(x, m, reference, **options)
    for _ in range(n_neighbors - 1):
        scores[abs(scores.argmin(axis=1)[:, None] - np.arange(scores.shape[1])) < m] = np.inf
    nearest = scores.min(axis=1)
    return np.where(np.isfinite(nearest), np.maximum(nearest, 0), np.nan)


def heatmap(x, lengths, reference=None, **options):
    rows = np.zeros((len(lengths), len(x)))
    for row, m in zip(rows, lengths, strict=True):
        row[: len(x) - m + 1] = np.nan_to_num(profile(x, m, reference, **options))
    return rows


def top_discords(scores, m, k):
    """(start, score) pairs: take the highest, drop what overlaps it, repeat."""
    remaining, found = np.nan_to_num(scores), []
    while len(found) < k and remaining.max() >= TIE:
        start = int(remaining.argmax())
        found.append((start, remaining[start]))
        remaining[max(start - m + 1, 0) : start + m] = 0
    return found


def assert_top_discords(starts, scores, expected, m, k, atol=1e-7):
    """Replay the greedy choice on the true profile, letting any of a tie win."""
    remaining = np.nan_to_num(expected)
    assert len(starts) <= k
    for start, score in zip(starts, scores, strict=True):
        assert score >= TIE / 2
        assert abs(score - remaining[start]) <= atol, (m, start, score, remaining[start])
        assert score >= remaining.max() - atol, (m, start, score, remaining.argmax())
        remaining[max(start - m + 1, 0) : start + m] = -1
    if len(starts) < k:
        assert remaining.max() < atol, (m, remaining.argmax(), remaining.max())


def assert_exact(detector, x, atol=1e-7):
    """Hold a fitted one-channel detector against the definitions."""
    names = ("flat", "metric", "min_std", "n_neighbors")
    options = {name: getattr(detector, name) for name in names}
    peaks = np.zeros(len(x))
    for m in detector.lengths_:
        expected = profile(x, m, **options)
        found = detector.discords_[detector.discords_.length == m]
        assert_top_discords(found.start, found.score, expected, m, detector.top_k, atol)
        peaks[: len(expected)] = np.fmax(peaks[: len(expected)], expected)
    if detector.dense:
        np.testing.assert_allclose(detector.score_samples(x), peaks, rtol=0, atol=atol)


def left_profile(x, m, history, variance=None, **options):
    """Each window's score among those wholly before it and within `history`; NaN without any."""
    scores = pair_scores(x, m, **options)
    if variance is not None:
        scores *= np.nanvar(x - x[np.isfinite(x)][0]) / variance
    lags = np.arange(len(scores))[:, None] - np.arange(len(scores))
    nearest = np.where((lags >= m) & (lags + m <= (history or np.inf)), scores, np.inf).min(axis=1)
    return np.where(np.isfinite(nearest), nearest, np.nan)


def events(profiles, thresholds, seen):
    """From {(channel, length): left profile}: each event as raised, and as it has grown."""
    raised, grown = [], []
    for end in range(seen + 1, max(len(p) + m for (_, m), p in profiles.items())):
        over = [
            (profile[end - m], m, channel)
            for (channel, m), profile in profiles.items()
            if end >= m and profile[end - m] > max(thresholds[channel, m], TIE)
        ]
        if not over:
            continue
        score, start = max(over)[0], end - max(m for _, m, _ in over)
        if grown and start < grown[-1][1]:
            earliest = grown[-2][1] if len(grown) > 1 else 0
            grown[-1] = max(min(grown[-1][0], start), earliest), end, max(grown[-1][2], score)
        else:
            raised.append((end, score))
            grown.append((start, end, score))
    return np.reshape(raised, (-1, 2)), np.reshape(grown, (-1, 3))
