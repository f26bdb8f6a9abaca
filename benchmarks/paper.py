"""Repeat the paper's experiment on single lengths, beside the times that it publishes."""

import statistics
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from skpalmad import PALMADDetector

from .cases import classic
from .common import parser, print_machine, print_table, seconds, unit_seconds, walk

# The series and length (its Table 1); then as published: points, GPU, seconds, discords reported,
# and the seconds of its top-1 rival (its comparisons with KBF_GPU and with Zhu and others).
_PUBLISHED = [
    ("space_shuttle", 150, 50_000, "P100", 0.071, 963, 0.007),
    ("ECG", 200, 45_000, "P100", 1.056, 111, 0.076),
    ("ECG2", 400, 21_600, "P100", 0.495, 1_618, 0.026),
    ("koski_ecg", 458, 100_000, "V100", 2.342, 644, 348.9),
    ("respiration", 250, 24_125, "P100", 0.584, 7_915, 0.026),
    ("power_demand", 750, 33_220, "P100", 0.353, 1_290, 0.063),
    ("random walk", 512, 10**7, "P100", 394.838, 1_047_809, 5.431),
]
_TURNS = 5


def rows(data: Path, backend: str) -> Iterator[list[object]]:
    works = []
    for name, length, *_ in _PUBLISHED:
        x = walk(10**7) if name == "random walk" else classic(data, name)
        detector = PALMADDetector((length, length), top_k=1, dense=False, backend=backend).fit(x)
        works.append((len(x), partial(lambda d, x: d.fit(x).score_samples(x), detector, x)))
    # In turns with P, so that a change of load hits all alike.
    turns = [[unit_seconds(1), *(seconds(work) for _, work in works)] for _ in range(_TURNS)]
    unit, *times = map(statistics.median, zip(*turns, strict=True))
    for (size, _), time, published in zip(works, times, _PUBLISHED, strict=True):
        name, length, points, gpu, paper, discords, rival = published
        note = "" if points == size else f" ({points:,} in the paper)"
        ours = f"{time:.2g} s", f"{time / unit:.2g} P"
        theirs = f"{paper:.3g} s, {gpu}", f"{discords:,}", f"{rival:.3g} s"
        yield [name, f"{size:,}{note}", length, *ours, *theirs]
    print(f"\nP = {unit:.2g} s")


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    print_machine("pyscamp")
    header = ["series", "points", "length", "top-1, measured", "ratio"]
    header += ["PALMAD, published", "its discords", "top-1 rival, published"]
    print_table(header, rows(options.data, options.backend))
