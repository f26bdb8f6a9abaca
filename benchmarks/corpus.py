"""The labelled series that the ensemble is trained and measured on, read in one way."""

import runpy
from collections.abc import Iterator
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skpalmad._common import runs

from . import business, faults, metrics, synthetic
from .common import each

TOLERANCE = 100  # of a hit, in points
SHORT = 400  # points
_LONGEST_BACKGROUND = 10_000
# In a series of this many points, a plain fault is also measured among so many like it.
_LONG, _AMONG = 5000, 50


class Case(NamedTuple):
    group: str  # the collection, and the protocol
    source: str  # cases of one source are left out together
    X: np.ndarray | pd.Series
    y: np.ndarray
    reference: int = 0  # the length of the first part that is fitted with novelty=True
    unscored: int = 0  # the length of the first part that is left out of the result
    unranked: int = 0  # likewise, of the choice of the best anomaly
    buffer: int = 0  # for VUS-PR
    series: int = 0  # cases that share it are averaged first, as those of one untouched series are
    kind: str = ""  # of a fault of `planted.py`
    is_stream: bool = False  # whether the rest goes to `update`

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


def clean_parts(data: Path) -> Iterator[Case]:
    """The longest unlabelled part of each TSB-AD series; if it repeats, with odd cycles too."""
    for seed, case in enumerate(case for case in tsb_ad(data) if not case.reference):
        first, stop = max(zip(*runs(~case.y), strict=True), key=lambda run: run[1] - run[0])
        x = case.X[first + 200 * (first > 0) : stop - 200][:20_000]
        if len(x) >= SHORT and case.source != "UCR":
            yield Case("unlabelled, clean", case.source, x, np.zeros(len(x), dtype=bool))
            yield from _odd_cycles(case.source, x, seed, 3)


def _odd_cycles(source: str, x: np.ndarray, seed: int, count: int) -> Iterator[Case]:
    for copy in range(count):
        if found := faults.with_odd_cycle(x, np.random.default_rng([seed, copy, 61])):
            yield Case("odd cycles", source, *found)


def _read(path: Path) -> tuple[pd.DataFrame, np.ndarray]:
    series = np.load(path)
    times = pd.to_datetime(series["t"], unit="s") if "t" in series else None
    return pd.DataFrame(series["x"].astype(float), times), series.get("y", 0) > 0


def labelled(data: Path) -> Iterator[Case]:
    """Nine more sources. Those of several channels are only measured."""
    for path in sorted((data / "labelled").glob("*/*.npz")):
        X, y = _read(path)
        yield Case("labelled", path.parent.name, X[0] if X.shape[1] == 1 else X, y)


@cache
def planted_py(data: Path) -> dict[str, Any]:
    """The names in the data's own `planted.py`, whose faults are measured and never trained on."""
    return runpy.run_path(str(data.parent / "planted.py"))


def untouched(data: Path) -> Iterator[Case]:
    for path in sorted((data / "real").glob("*/*.npz")):
        x = _read(path)[0][0][-_LONGEST_BACKGROUND:]
        yield Case("untouched", path.parent.name, x, np.zeros(len(x), dtype=bool))


def plain_faults(data: Path, seed: int, clean: Case) -> Iterator[Case]:
    """One of the `untouched` series, which has this number, with each fault of `planted.py`."""
    for kind in planted_py(data)["KINDS"]:
        if fault := planted_py(data)["plant"](clean.X, kind, seed):
            y = _labels(len(clean.y), [fault[1]])
            case = Case("plain faults", clean.source, fault[0], y, series=seed, kind=kind)
            yield case
            if len(y) >= _LONG and kind in ("spike", "dip", "outage"):
                rng = np.random.default_rng([seed, 63])
                crowded = faults.with_more_like(clean.X, *fault, rng, _AMONG - 1)[0]
                yield from (
                    case._replace(group="alone"),
                    case._replace(group="among 50", X=crowded),
                )


def backgrounds(seed: int, clean: Case) -> Iterator[Case]:
    """One of the `untouched` series with faults of our own: whole, in part, and thinned."""
    rng, x = np.random.default_rng([seed, 60]), clean.X
    if len(x) > 1500:
        yield from _odd_cycles(clean.source, x.to_numpy(), seed, 4 * (clean.source == "physiology"))
    versions = [x] * (3 if len(x) > 1500 else 6)
    for _ in range(2 if len(x) > 2 * SHORT else 0):
        size = int(np.exp(rng.uniform(np.log(50), np.log(len(x) / 3))))
        coarse = x
        if (
            isinstance(x.index, pd.DatetimeIndex)
            and len(x) > 50 * len(days := x.resample("D").mean()) / 3
        ):
            coarse = days if len(days) > 100 and rng.random() < 0.5 else x
        part = coarse.iloc[rng.integers(max(len(coarse) - size, 1)) :].iloc[:size]
        if part.count() > 40:
            yield Case("parts, clean", clean.source, part, np.zeros(len(part), dtype=bool))
            versions += [part] * 2
    for own in versions:
        X, y = faults.with_faults(own, rng, 1 + min(len(own) // 1500, 3))
        if y.any():
            yield Case("backgrounds", clean.source, X, y)
    for _ in range(3 * (len(x) > SHORT)):
        X, y = faults.with_faults(x, rng, 1, kinds=faults.BRIEF)
        if y.any():
            (first,), (stop,) = runs(y)
            count = int(len(x) * 10 ** rng.uniform(-2.7, -1.7))
            yield Case(
                "many faults",
                clean.source,
                *faults.with_more_like(x, X, slice(first, stop), rng, count),
            )
    past = int(len(x) * rng.uniform(0.5, 0.8))
    X, y = faults.with_faults(x, rng, 1 + (len(x) > 3000), past)
    yield Case("backgrounds, reference", clean.source, X, y, past, past)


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
    """All real series, as they are and with faults planted."""
    clean = list(untouched(data))
    planted = each(_planted_in, ((data, *task) for task in enumerate(clean)))
    labelled_ones = *tsb_ad(data), *ucr(data), *timed(data), *labelled(data)
    return [*labelled_ones, *clean_parts(data), *clean, *chain(*planted)]


def _planted_in(data: Path, seed: int, clean: Case) -> list[Case]:
    return [*plain_faults(data, seed, clean), *backgrounds(seed, clean)]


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
        if seed % 5 == 2:
            yield Case("crowded", "made", *synthetic.crowded(seed))
        if seed % 10 == 4:
            yield Case("dropouts", "made", *synthetic.dropouts(seed))
        if seed % 4 == 3:
            yield from _beats(seed)
        if seed % 5 == 1:
            yield from _both_ways("holidays", *metrics.holidays(seed))
        for make, every in business.KINDS.items():
            if seed % every == 0:
                yield from _both_ways(make.__name__, *make(seed // every))
        rng = np.random.default_rng([seed, 1])
        kind, size = kinds[seed // 2 % len(kinds)], int(10 ** (1.5 + 3 * rng.random() ** 1.2))
        fault, count = rng.choice(synthetic.FAULTS), rng.choice([1, 5]) * (seed % 2)
        size = max(size, 1500) if count else size
        x, spans = synthetic.make(kind, size, 10**6 + seed, fault, count)
        y = _labels(size, spans)
        past = int(size * rng.uniform(0.2, 0.85)) * (size > 400 and kind != "random walk")
        if count:  # each kind and number of faults counts for itself
            yield Case(
                "planted", "made", x, y, series=10 * synthetic.FAULTS.index(fault) + int(count)
            )
        else:
            yield from _both_ways("noise", x, y, past)
        for copy in range(2):  # a rate of a few in a hundred takes many series to show
            own = kinds[(2 * seed + copy) % len(kinds)], int(10 ** rng.uniform(1.8, 3.5))
            clean = synthetic.make(*own, 10**8 + 2 * seed + copy)[0]
            yield Case("noise", "made", clean, _labels(len(clean), []))
        if seed % 6 == 0:
            yield Case("channels", "made", *synthetic.linked(size + 500, seed, seed % 12 > 0))
        if seed % 12 == 2:
            X = [synthetic.make(rng.choice(kinds), size, 10**7 + 3 * seed + k)[0] for k in range(3)]
            yield Case("channels", "made", np.column_stack(X), y)


def _beats(seed: int) -> Iterator[Case]:
    x = synthetic.beats(seed)
    yield Case("beats", "made", x, np.zeros(len(x), dtype=bool))
    if found := faults.with_odd_cycle(x, np.random.default_rng([seed, 64])):
        yield Case("beats", "made", *found)


def streams(data: Path, seeds: range) -> list[Case]:
    return [case._replace(is_stream=True) for case in (*real_streams(data), *made_streams(seeds))]


def real_streams(data: Path) -> Iterator[Case]:
    """The reference is the past, and the rest is the stream."""
    probations = (int(np.load(p)["probation"]) for p in sorted((data / "nab_all").glob("*.npz")))
    for case in timed(data):
        past = next(probations) if case.group == "nab_all" else len(case.y) // 4
        yield case._replace(reference=past, unscored=past)
    for case in tsb_ad(data):
        if case.reference and len(case.y) < 30_000 and case.source != "NAB":
            yield case._replace(group="tsb_ad", unscored=case.reference)
    for case in labelled(data):
        if case.X.ndim == 1:
            yield case._replace(reference=len(case.y) // 4, unscored=len(case.y) // 4)
    for seed, case in enumerate(untouched(data)):
        rng, x = np.random.default_rng([seed, 62]), case.X[-6000:]
        past = int(len(x) * rng.uniform(0.3, 0.6))
        X, y = faults.with_faults(x, rng, 1 + min(len(x) // 1500, 3), past)
        yield Case("backgrounds", case.source, X, y, past, past)


def made_streams(seeds: range) -> Iterator[Case]:
    kinds = list(synthetic.NOISE)
    for seed in seeds:
        made = {"metrics": metrics.make(seed), "out of place": metrics.out_of_place(seed)}
        if seed % 2 == 0:
            other = [metrics.outages, metrics.rare_events][seed // 2 % 2]
            made[other.__name__.replace("_", " ")] = other(seed // 4)
        else:
            past = int(10 ** np.random.default_rng([seed, 2]).uniform(2.4, 3.8))
            x = synthetic.make(kinds[seed // 2 % len(kinds)], past + 10_000, 10**6 + seed)[0]
            made["noise"] = x, np.zeros(len(x), dtype=bool), past
            fault = synthetic.FAULTS[seed // 12 % 3]
            x, spans = synthetic.make(kinds[seed // 2 % len(kinds)], 3000, 10**7 + seed, fault, 3)
            made["planted"] = x, _labels(len(x), spans), 1000
        if seed % 3 == 0:
            made["lasting change"] = metrics.lasting_change(seed // 3)
        made["skewed"] = business.skewed(seed)
        made["noisy sensor"] = metrics.noisy_sensor(seed)
        if seed % 2:
            X, y, _ = business.growing(seed)
            made["growing"] = X, y, len(y) // 2 * (len(y) > 100 and not y[: len(y) // 2].any())
        if seed % 4 == 2:
            made["counter"] = synthetic.counter(seed)
        if seed % 3 == 2:
            made["lasting noise"] = synthetic.lasting_noise(seed)
        if seed % 3 == 1:
            X, y = synthetic.crowded(seed)
            made["crowded"] = X, y, len(y) // 2
        if seed % 8 == 0:
            made["paydays"] = business.paydays(seed)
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
