"""The labelled series that the ensemble is trained and measured on, read in one way."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import metrics, synthetic

TOLERANCE = 100  # of a hit, in points


class Case(NamedTuple):
    group: str  # the collection, and the protocol
    source: str  # cases of one source are left out together
    X: np.ndarray | pd.Series
    y: np.ndarray
    reference: int = 0  # the length of the first part that is fitted with novelty=True
    unscored: int = 0  # the length of the first part that is left out of the result
    unranked: int = 0  # likewise, of the choice of the best anomaly
    buffer: int = 0  # for VUS-PR

    @property
    def fitted(self) -> np.ndarray | pd.Series:
        return self.X[: self.reference or None]

    @property
    def scored(self) -> np.ndarray | pd.Series:
        return self.X[self.unscored :]

    @property
    def labels(self) -> np.ndarray:
        return self.y[self.unscored :]

    def is_hit(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """By the UCR archive's rule, for a series with one anomaly. Its labels count from 1."""
        first, centre = self.labels.argmax() + 1, (start + end) / 2
        last = first + self.labels.sum() - 1
        return (first - TOLERANCE <= centre) & (centre <= last + TOLERANCE) & (end > self.unranked)


def tsb_ad(data: Path) -> Iterator[Case]:
    for path in sorted((data / "tsb_ad").glob("*.npz")):
        series, training = np.load(path), int(path.stem.split("_tr_")[1].split("_")[0])
        x, y, buffer = series["x"].astype(float), series["y"] > 0, int(series["buffer"])
        for group, reference in ("tsb_ad", 0), ("tsb_ad, reference", training):
            yield Case(group, path.stem.split("_")[1], x, y, reference, buffer=buffer)


def ucr(data: Path) -> Iterator[Case]:
    for path in sorted((data / "ucr").glob("*.npz")):
        training, start, end = map(int, path.stem.split("_")[-3:])
        x = np.load(path)["x"].astype(float)
        y = np.zeros(len(x), dtype=bool)
        y[start - 1 : end] = True  # labels count from 1
        yield Case("ucr", "UCR", x, y, unranked=training)
        yield Case("ucr, clean", "UCR", x[:training], y[:training])


def timed(data: Path) -> Iterator[Case]:
    # TSB-AD holds series of NAB, and its WSD has the same origin as `web`.
    for group, source in ("cloud", "cloud"), ("web", "WSD"), ("nab_all", "NAB"):
        for path in sorted((data / group).glob("*.npz")):
            series = np.load(path)
            times = pd.to_datetime(series["t"], unit="s") if "t" in series else None
            X = pd.Series(series["x"][:, 0].astype(float), times)
            yield Case(group, source, X, series["y"] > 0)


def many_channels(data: Path) -> Iterator[Case]:
    for group in "tsb_ad_m", "servers":
        for path in sorted((data / group).glob("*.npz")):
            series, source = np.load(path), path.stem.split("_")[1] if "_" in path.stem else "ASD"
            x, y = series["x"].astype(float), series["y"] > 0
            yield Case(f"{group}, reference", source, x, y, int(series["train"]), buffer=100)
            if group == "tsb_ad_m":
                yield Case(group, source, x, y, buffer=100)
    for path in sorted((data / "skab").glob("*.csv")):
        table = pd.read_csv(path, sep=";")
        sensors = table.drop(columns=["datetime", "anomaly", "changepoint"]).to_numpy()
        yield Case(
            "skab, reference", "SKAB", sensors, table.anomaly.to_numpy() > 0, 400, buffer=100
        )
    for seed, (length, size) in enumerate(6 * synthetic.SMALL_MOVES):
        yield Case("small moves", "made", *synthetic.moved(30, 10, length, size, 100 + seed))
    for seed in range(12):
        yield Case("linked", "made", *synthetic.linked(3000, 5000 + seed, is_faulty=True))


def real(data: Path) -> list[Case]:
    return [*tsb_ad(data), *ucr(data), *timed(data)]


def made(seeds: range) -> Iterator[Case]:
    """Everyday metrics, plain noise with and without plain faults, and several channels."""
    kinds = list(synthetic.NOISE)
    for seed in seeds:
        yield from _both_ways("metrics", *metrics.make(seed))
        if seed % 2:
            yield from _both_ways("out of place", *metrics.out_of_place(seed))
        if seed % 5 == 0:
            yield from _both_ways("rare events", *metrics.rare_events(seed))
        if seed % 2 == 0:
            yield from _both_ways("small counts", *metrics.small_counts(seed))
        if seed % 20 == 2:
            yield from _both_ways("clock change", *metrics.clock_change(seed))
        if seed % 5 == 1:
            yield from _both_ways("holidays", *metrics.holidays(seed))
        rng = np.random.default_rng([seed, 1])
        kind, size = kinds[seed // 2 % len(kinds)], int(10 ** (1.5 + 3 * rng.random() ** 1.2))
        fault, count = rng.choice(synthetic.FAULTS), rng.choice([1, 5]) * (seed % 2)
        size = max(size, 1500) if count else size
        x, spans = synthetic.make(kind, size, 10**6 + seed, fault, count)
        y = _labels(size, spans)
        past = int(size * rng.uniform(0.2, 0.85)) * (size > 400 and kind != "random walk")
        yield from _both_ways("planted", x, y, 0) if count else _both_ways("noise", x, y, past)
        if seed % 6 == 0:
            yield Case("channels", "made", *synthetic.linked(size + 500, seed, seed % 12 > 0))
        if seed % 12 == 2:
            X = [synthetic.make(rng.choice(kinds), size, 10**7 + 3 * seed + k)[0] for k in range(3)]
            yield Case("channels", "made", np.column_stack(X), y)


def real_streams(data: Path) -> Iterator[Case]:
    """The reference is the past, and the rest is the stream."""
    probations = (int(np.load(p)["probation"]) for p in sorted((data / "nab_all").glob("*.npz")))
    for case in timed(data):
        past = next(probations) if case.group == "nab_all" else len(case.y) // 4
        yield case._replace(reference=past, unscored=past)
    for case in tsb_ad(data):
        if case.reference and len(case.y) < 30_000 and case.source != "NAB":
            yield case._replace(group="tsb_ad", unscored=case.reference)


def made_streams(seeds: range) -> Iterator[Case]:
    kinds = list(synthetic.NOISE)
    for seed in seeds:
        made = {"metrics": metrics.make(seed), "out of place": metrics.out_of_place(seed)}
        if seed % 2 == 0:
            other = [metrics.lasting_change, metrics.outages, metrics.rare_events][seed // 2 % 3]
            made[other.__name__.replace("_", " ")] = other(seed // 6)
        else:
            past = int(10 ** np.random.default_rng([seed, 2]).uniform(2.4, 3.8))
            x = synthetic.make(kinds[seed // 2 % len(kinds)], past + 10_000, 10**6 + seed)[0]
            made["noise"] = x, np.zeros(len(x), dtype=bool), past
            fault = synthetic.FAULTS[seed // 12 % 3]
            x, spans = synthetic.make(kinds[seed // 2 % len(kinds)], 3000, 10**7 + seed, fault, 3)
            made["planted"] = x, _labels(len(x), spans), 1000
        yield from (Case(name, "made", X, y, n, n) for name, (X, y, n) in made.items() if n)


def _labels(size: int, spans: list[slice]) -> np.ndarray:
    y = np.zeros(size, dtype=bool)
    for span in spans:
        y[span] = True
    return y


def _both_ways(group: str, X: np.ndarray | pd.Series, y: np.ndarray, past: int) -> Iterator[Case]:
    yield Case(group, "made", X, y)
    if past:
        yield Case(f"{group}, reference", "made", X, y, past, past)
