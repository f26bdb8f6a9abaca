"""Hit rates on the UCR Anomaly Archive and average precision on NAB, one setting for all series."""

import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

from skpalmad import PALMADDetector
from skpalmad._plan.lengths import choose_lengths
from skpalmad._plan.settings import check_settings
from skpalmad._results.findings import rank_anomalies

from .common import parser, print_machine, print_table

TOLERANCE = 100
SETTINGS: dict[str, dict[str, Any]] = {
    "`PALMADDetector()`": {},
    '`calibration="contrast"`': {"calibration": "contrast"},
    '`views="all"`': {"views": "all"},
}
ABLATIONS: dict[str, dict[str, Any]] = {
    "without shape": {"views": ["level", "roughness"]},
    "without level": {"views": ["shape", "roughness"]},
    "without roughness": {"views": ["shape", "level"]},
}


class Answer(NamedTuple):
    anomalies: pd.DataFrame  # best first
    point_scores: np.ndarray


# A method is given the values and nothing else.
Method = Callable[[np.ndarray], Answer]


def ours(x: np.ndarray, **params: Any) -> Answer:
    detector = PALMADDetector(**params).fit(x)
    return Answer(detector.anomalies_, detector.score_points(x))


def stumpy_at_the_period(x: np.ndarray) -> Answer:
    """STUMPY's whole profile, with its own exclusion zone, at the length that "auto" starts at."""
    import stumpy

    length = int(choose_lengths(x[None], check_settings(vars(PALMADDetector())))[0])
    profile = np.nan_to_num(stumpy.stump(x, length)[:, 0].astype(float), posinf=0)
    starts = np.arange(len(profile))
    windows = pd.DataFrame({"start": starts, "end": starts + length, "score": profile})
    covering = pd.Series(np.pad(profile, (0, length - 1))).rolling(length, min_periods=1).max()
    return Answer(rank_anomalies(windows), covering.to_numpy())


def is_hit(method: Method, path: Path) -> bool:
    """The best anomaly that ends after the training part must be centred near the label."""
    training, start, end = map(int, path.stem.split("_")[-3:])
    anomalies = method(np.load(path)["x"].astype(float)).anomalies
    tested = anomalies[anomalies.end > training]
    if tested.empty:
        return False
    centre = (tested.start.iloc[0] + tested.end.iloc[0]) / 2
    return bool(start - TOLERANCE <= centre <= end + TOLERANCE)


def nab_series(folder: Path) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for name, windows in json.loads((folder / "windows.json").read_text()).items():
        table = pd.read_csv(folder / name, parse_dates=["timestamp"])
        labels = np.any([table.timestamp.between(*window) for window in windows], axis=0)
        yield table.value.to_numpy(float), labels


def evaluate(name: str, method: Method, data: Path) -> list[object]:
    paths = sorted((data / "ucr").glob("*.npz"))
    nab = [average_precision_score(y, method(x).point_scores) for x, y in nab_series(data / "nab")]
    start = time.perf_counter()
    hits = sum(is_hit(method, path) for path in paths)
    elapsed = time.perf_counter() - start
    share = f"{hits / len(paths):.1%} ({hits} of {len(paths)})"
    return [name, share, f"{elapsed:.0f} s", f"{np.mean(nab):.3f}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--ablations", action="store_true", help="also drop each view in turn")
    arguments.add_argument("--no-stumpy", action="store_true", help="it takes most of the time")
    options = arguments.parse_args()
    print_machine()
    settings = SETTINGS | (ABLATIONS if options.ablations else {})
    methods: dict[str, Method] = {
        name: partial(ours, backend=options.backend, **params) for name, params in settings.items()
    }
    if not options.no_stumpy:
        methods["STUMPY at the period"] = stumpy_at_the_period
    chance = np.mean([y.mean() for _, y in nab_series(options.data / "nab")])
    print(f"Guessing gives an average precision of {chance:.3f} on NAB.")
    rows = (evaluate(name, method, options.data) for name, method in methods.items())
    print_table(["setting", "UCR hits", "UCR time", "NAB average precision"], rows)


if __name__ == "__main__":
    main()
