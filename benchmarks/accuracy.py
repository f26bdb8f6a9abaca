"""How well anomalies are found, and how often they are invented. One setting for all series.

Labels never reach an estimator. Series are spread over processes, a thread each.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.metrics import average_precision_score

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
from skpalmad._ensemble import fitted as ensemble_fit
from skpalmad._ensemble.members import choose_members
from skpalmad._results import rank_anomalies
from skpalmad.model_selection import vus_pr_score

from . import synthetic
from .common import parser, print_machine, print_table

TOLERANCE = 100
ESTIMATORS = {
    "ensemble": PALMADEnsemble(n_jobs=1),
    "detector": PALMADDetector(n_jobs=1),
    "contrast": PALMADDetector(calibration="contrast", n_jobs=1),
    "views": PALMADDetector(views="all", n_jobs=1),
}
# Points, channels and seeds of the clean synthetic series.
CLEAN = (200, 1, 100), (2000, 1, 50), (2000, 5, 10), (500, 20, 5), (20_000, 1, 5), (100_000, 1, 1)


class Without(PALMADEnsemble):
    """The ensemble less some of its views."""

    def __init__(
        self, dropped: tuple[str, ...] = (), novelty: bool = False, n_jobs: int = 1
    ) -> None:
        super().__init__(novelty=novelty, n_jobs=n_jobs)
        self.dropped = dropped

    def fit(self, X: Any, y: Any = None) -> Any:
        ensemble_fit.choose_members = lambda x: [
            m for m in choose_members(x) if m.view not in self.dropped
        ]
        try:
            return super().fit(X)
        finally:
            ensemble_fit.choose_members = choose_members


class StumpyAtThePeriod(PALMADDetector):
    """STUMPY's whole profile, with its own exclusion zone, at the length that "auto" starts at."""

    def fit(self, X: Any, y: Any = None) -> Any:
        import stumpy

        length = int(super().fit(X).lengths_[0])
        profile = np.nan_to_num(stumpy.stump(X, length)[:, 0].astype(float), posinf=0)
        starts = np.arange(len(profile))
        self.anomalies_ = rank_anomalies(
            pd.DataFrame({"start": starts, "end": starts + length, "score": profile})
        )
        self.points_ = (
            pd.Series(np.pad(profile, (0, length - 1))).rolling(length, min_periods=1).max()
        )
        return self

    def score_points(self, X: Any) -> np.ndarray:
        return self.points_.to_numpy()


def each(work: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> np.ndarray:
    def quietly(*case: Any) -> Any:
        with warnings.catch_warnings(action="ignore"):
            return work(*case)

    return np.array(
        joblib.Parallel(-1)(joblib.delayed(quietly)(*case) for case in cases), dtype=float
    )


def series_in(folder: Path, longest: float) -> list[Path]:
    return [path for path in sorted(folder.glob("*.npz")) if len(np.load(path)["x"]) <= longest]


def ucr_series(estimator: Any, path: Path) -> tuple[bool, bool, bool]:
    """Whether it is a hit, whether the anomaly is flagged, and whether the clean part is."""
    training, start, end = map(int, path.stem.split("_")[-3:])
    x = np.load(path)["x"].astype(float)
    fitted = clone(estimator).fit(x)
    tested = fitted.anomalies_[fitted.anomalies_.end > training]
    centre = (tested.start.iloc[0] + tested.end.iloc[0]) / 2 if len(tested) else -np.inf
    is_flagged = (fitted.predict(x)[start - 1 : end] < 0).any()  # labels count from 1
    is_false = (clone(estimator).fit_predict(x[:training]) < 0).any()
    return start - TOLERANCE <= centre <= end + TOLERANCE, is_flagged, is_false


def ucr(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    results = each(ucr_series, product([estimator], series_in(data / "ucr", longest)))
    for name, column in zip(
        ("hits", "anomaly flagged", "clean part flagged"), results.T, strict=True
    ):
        yield f"UCR, {name}", f"{column.mean():.1%} ({column.sum():.0f} of {len(column)})"


def vus(estimator: Any, X: Any, y: np.ndarray, buffer: int, reference: int) -> float:
    fitted = clone(estimator).set_params(novelty=reference > 0).fit(X[: reference or None])
    return vus_pr_score(y, fitted.score_points(X), buffer=buffer)


def tsb_series(estimator: Any, path: Path) -> list[float]:
    series, training = np.load(path), int(path.stem.split("_tr_")[1].split("_")[0])
    x, y, buffer = series["x"].astype(float), series["y"], int(series["buffer"])
    return [vus(estimator, x, y, buffer, reference) for reference in (training, 0)]


def tsb(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    paths = series_in(data / "tsb_ad", longest)
    results = pd.DataFrame(
        each(tsb_series, product([estimator], paths)), [p.stem.split("_")[1] for p in paths]
    )
    for name, (_, column) in zip(
        ("with the prefix as reference", "alone"), results.items(), strict=True
    ):
        # How far the mean depends on which source datasets happen to be in it.
        means = [column.drop(source).mean() for source in set(column.index)]
        yield (
            f"TSB-AD-U, {name}",
            f"{column.mean():.3f} ({min(means):.3f} to {max(means):.3f} less any one source"
            f"; {len(column)} series)",
        )


def skab(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    tables = [pd.read_csv(path, sep=";") for path in sorted((data / "skab").glob("*.csv"))]
    sensors = [
        table.drop(columns=["datetime", "anomaly", "changepoint"]).to_numpy() for table in tables
    ]
    cases = (
        (estimator, X, table.anomaly, 100, 400) for X, table in zip(sensors, tables, strict=True)
    )
    yield "SKAB", f"{each(vus, cases).mean():.3f}"


def nab(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    precisions = []
    for name, windows in json.loads((data / "nab" / "windows.json").read_text()).items():
        table = pd.read_csv(data / "nab" / name, parse_dates=["timestamp"])
        labels, x = (
            np.any([table.timestamp.between(*w) for w in windows], axis=0),
            table.value.to_numpy(float),
        )
        precisions.append(average_precision_score(labels, clone(estimator).fit(x).score_points(x)))
    yield "NAB, average precision", f"{np.mean(precisions):.3f}"


def lowest_p_value(estimator: Any, kind: str, size: int, channels: int, seed: int) -> float:
    seeds = np.random.SeedSequence([list(synthetic.NOISE).index(kind), size, seed]).generate_state(
        channels
    )
    X = np.column_stack([synthetic.make(kind, size, own)[0] for own in seeds])
    return clone(estimator).fit(X).anomalies_.p_value.min()


def clean(estimator: Any, _: Path, longest: float) -> Iterator[tuple[str, str]]:
    for kind in synthetic.NOISE:
        cases = [
            (estimator, kind, size, channels, seed)
            for size, channels, seeds in CLEAN
            for seed in range(seeds * (size <= longest))
        ]
        p = each(lowest_p_value, cases)
        yield (
            f"clean {kind}, flagged at 0.05 and 0.01",
            f"{np.mean(p < 0.05):.1%} and {np.mean(p < 0.01):.1%} of {len(p)}",
        )


def share_flagged(estimator: Any, kind: str, size: int, seed: int, fault: str, count: int) -> float:
    x, spans = synthetic.make(
        kind, size, 6 * seed + list(synthetic.NOISE).index(kind), fault, count
    )
    labels = clone(estimator).fit_predict(x)
    return np.mean([(labels[span] < 0).any() for span in spans])


def planted(estimator: Any, _: Path, longest: float) -> Iterator[tuple[str, str]]:
    series = [(2000, seed) for seed in range(100, 110)] + [
        (20_000, seed) for seed in range(110, 113)
    ]
    series = [(size, seed) for size, seed in series if size <= longest]
    for fault, count in product(synthetic.FAULTS, (1, 5)):
        cases = [
            (estimator, kind, *one, fault, count) for kind, one in product(synthetic.NOISE, series)
        ]
        yield (
            f"{count} × {fault}, flagged",
            f"{each(share_flagged, cases).mean():.1%} in {len(cases)} series",
        )


def has_alert(kind: str, seed: int) -> bool:
    x = synthetic.make(kind, 15_000, 6 * seed + list(synthetic.NOISE).index(kind))[0]
    return len(PALMADMonitor(length_step=4, n_jobs=1).fit(x[:5000]).update(x[5000:])) > 0


SECTIONS = {f.__name__: f for f in (ucr, tsb, skab, nab, clean, planted)}


def main() -> None:
    arguments = parser(__doc__)
    names = [*ESTIMATORS, "stumpy", "monitor"]
    arguments.add_argument(
        "--estimators", nargs="+", choices=names, default=["ensemble", "detector"]
    )
    arguments.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments.add_argument(
        "--without", nargs="+", default=[], help="ablations, such as spike shape,level"
    )
    arguments.add_argument("--longest", type=float, default=np.inf, help="skip longer series")
    options = arguments.parse_args()
    print_machine()
    if "monitor" in options.estimators:
        alerts = each(has_alert, product(synthetic.NOISE, range(20)))
        print(f"The monitor raised an alert in {alerts.mean():.1%} of {len(alerts)} clean streams.")
    known = ESTIMATORS | {"stumpy": StumpyAtThePeriod()}
    chosen = {name: known[name] for name in options.estimators if name in known}
    chosen |= {
        f"ensemble without {views}": Without(tuple(views.split(","))) for views in options.without
    }
    for name, estimator in chosen.items():
        if "backend" in estimator.get_params():
            estimator.set_params(backend=options.backend)
        print_table(
            [name, "result"],
            (
                row
                for s in options.sections
                for row in SECTIONS[s](estimator, options.data, options.longest)
            ),
        )


if __name__ == "__main__":
    main()
