"""How well anomalies are found, and how often they are invented. One setting for all series.

Labels never reach an estimator. Series are spread over processes, a thread each.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.metrics import average_precision_score

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor
from skpalmad._common import runs
from skpalmad._discords.heatmap import rank_anomalies

from . import corpus, synthetic
from .common import each, parser, print_machine, print_table
from .measures import means, measure, measure_stream, stream_means

ESTIMATORS = {
    "ensemble": PALMADEnsemble(n_jobs=1),
    "detector": PALMADDetector(n_jobs=1),
    "shape": PALMADDetector(views=None, n_jobs=1),
    "contrast": PALMADDetector(calibration="contrast", n_jobs=1),
    "views": PALMADDetector(views="all", n_jobs=1),
}
# Points, channels and seeds of the clean synthetic series.
CLEAN = (200, 1, 100), (2000, 1, 50), (2000, 5, 10), (500, 20, 5), (20_000, 1, 5), (100_000, 1, 1)


class ThreeSigma(PALMADEnsemble):
    """The plain baseline: a point is flagged if it is three deviations from the fitted mean."""

    def fit(self, X: Any, y: Any = None) -> Any:
        self.mean_, self.deviation_ = np.nanmean(X, axis=0), np.nanstd(X, axis=0) + 1e-12
        starts = np.argsort(-self.score_points(X), kind="stable")
        p_values = np.where(self.predict(X)[starts] < 0, 0.0, 1.0)
        self.anomalies_ = pd.DataFrame({"start": starts, "end": starts + 1, "p_value": p_values})
        return self

    def score_points(self, X: Any) -> np.ndarray:
        sizes = np.abs(np.asarray(X) - self.mean_) / self.deviation_
        return np.nan_to_num(sizes).reshape(len(X), -1).max(axis=1)

    def predict(self, X: Any) -> np.ndarray:
        return np.where(self.score_points(X) > 3, -1, 1)

    def expected_band(self, X: Any, coverage: float) -> pd.DataFrame:
        reach = np.array([0, -1, 1]) * ndtri(0.5 + coverage / 2) * self.deviation_
        return pd.DataFrame(np.tile(self.mean_ + reach, (len(X), 1)))

    def update(self, X: Any) -> Any:
        """One alert for each run of flagged points."""
        start, end = np.array(runs(self.predict(X) < 0)) + len(self.anomalies_)
        self.alerts_ = pd.DataFrame({"start": start, "end": end})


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


def measured(estimator: Any, case: corpus.Case) -> dict[str, object]:
    fitted = clone(estimator).fit(case.fitted)
    # Only UCR's hits need a table, and they have no reference.
    start, end = (fitted.anomalies_[name].to_numpy() for name in ("start", "end"))
    flagged = fitted.predict(case.scored) < 0
    return measure(case, fitted.score_points(case.scored), flagged, start, end)


def labelled(cases: Callable[[Path], Iterable[corpus.Case]]) -> Callable[..., Any]:
    def section(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
        chosen = (case for case in cases(data) if len(case.y) <= longest)
        return means(each(measured, product([estimator], chosen)))

    return section


def band_result(estimator: Any, case: corpus.Case, data: Path) -> dict[str, object]:
    """The interval score of the 99% band, and the share of all points inside it."""
    x = case.X
    _, lower, upper = clone(estimator).fit(x).expected_band(x, coverage=0.99).to_numpy().T
    score = corpus.planted_py(data)["interval_score"](x, lower, upper)
    inside = ((lower <= x) & (x <= upper)).sum() / x.count()
    return {
        "group": "band",
        "source": "",
        "series": 0,
        "log_score": np.log(score),
        "inside": inside,
    }


def band(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    if isinstance(estimator, PALMADEnsemble):
        cases = (case for case in corpus.untouched(data) if len(case.y) <= longest)
        yield from means(each(band_result, product([estimator], cases, [data])))


def with_plain_faults(data: Path) -> Iterator[corpus.Case]:
    for seed, case in enumerate(corpus.untouched(data)):
        yield from (case, *corpus.plain_faults(data, seed, case))


def watched(estimator: Any, case: corpus.Case) -> dict[str, object]:
    fitted = clone(estimator).fit(case.fitted)
    fitted.update(case.scored)
    alerts = fitted.alerts_
    if "start_time" in alerts:  # a row that repeats a time is left out, which shifts the positions
        alerts, times = alerts.query("view != 'silence'"), case.scored.index
        times = pd.Index(np.maximum.accumulate(times))
        start, end = times.searchsorted(alerts.start_time), times.searchsorted(alerts.end_time) + 1
    else:
        start, end = (alerts[name].to_numpy() - case.reference for name in ("start", "end"))
    return measure_stream(case, start, end)


def streams(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    if hasattr(estimator, "update"):
        cases = corpus.streams(data, range(5000, 5200))
        cases = [case for case in cases if len(case.y) <= longest]
        yield from stream_means(each(watched, product([estimator], cases)))


def blamed(estimator: Any, path: Path) -> list[tuple[bool, float, float]]:
    """For each fault that is found: is the first channel right, and the recall and precision."""
    series = np.load(path)
    x = series["x"].astype(float)
    fitted = clone(estimator).fit(x[: series["train"]])
    rows, results = fitted.anomalies(x).query("flagged"), []
    for (first, stop), truth in zip(series["fault_spans"], series["fault_channels"], strict=True):
        for channels in rows.channels[(rows.start < stop) & (rows.end > first)][:1]:
            is_right = truth[list(channels)]
            results.append((is_right[0], is_right.sum() / truth.sum(), is_right.mean()))
    return results


def blame(estimator: Any, data: Path, longest: float) -> Iterator[tuple[str, str]]:
    if type(estimator) is PALMADEnsemble:
        paths = sorted((data / "servers").glob("*.npz"))
        found = [row for rows in each(blamed, product([estimator], paths)) for row in rows]
        yield "servers, faults found", str(len(found))
        names = "first channel right", "recall of channels", "precision of channels"
        yield from zip(names, map("{:.1%}".format, np.mean(found, axis=0)), strict=True)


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
        p = np.array(each(lowest_p_value, cases))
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
            f"{np.mean(each(share_flagged, cases)):.1%} in {len(cases)} series",
        )


def has_alert(kind: str, seed: int) -> bool:
    x = synthetic.make(kind, 15_000, 6 * seed + list(synthetic.NOISE).index(kind))[0]
    return len(PALMADMonitor(length_step=4, n_jobs=1).fit(x[:5000]).update(x[5000:])) > 0


SECTIONS = {
    "real": labelled(with_plain_faults),
    "labelled": labelled(corpus.labelled),
    "timed": labelled(corpus.timed),
    "tsb": labelled(corpus.tsb_ad),
    "ucr": labelled(corpus.ucr),
    "channels": labelled(corpus.many_channels),
    "made": labelled(lambda _: corpus.made(range(5000, 5400))),  # seeds that training never saw
    **{section.__name__: section for section in (band, blame, streams, nab, clean, planted)},
}


def main() -> None:
    arguments = parser(__doc__)
    names = [*ESTIMATORS, "stumpy", "sigma", "monitor"]
    arguments.add_argument(
        "--estimators", nargs="+", choices=names, default=["ensemble", "detector"]
    )
    arguments.add_argument("--sections", nargs="+", choices=SECTIONS, default=list(SECTIONS))
    arguments.add_argument("--longest", type=float, default=np.inf, help="skip longer series")
    options = arguments.parse_args()
    print_machine()
    if "monitor" in options.estimators:
        alerts = each(has_alert, product(synthetic.NOISE, range(20)))
        print(
            f"The monitor raised an alert in {np.mean(alerts):.1%} of {len(alerts)} clean streams."
        )
    known = ESTIMATORS | {"stumpy": StumpyAtThePeriod(), "sigma": ThreeSigma()}
    chosen = {name: known[name] for name in options.estimators if name in known}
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
