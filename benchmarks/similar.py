"""`find_similar` beside `stumpy.match`, whose matches it must share."""

from functools import partial

import numpy as np
import stumpy

from skpalmad import find_similar

from .common import parser, print_machine, print_table, seconds, walk


def stumpy_matches(x: np.ndarray, query: np.ndarray, top_k: int, metric: str) -> np.ndarray:
    """Distances and starts. Its exclusion zone is set so that matches do not overlap, like ours."""
    stumpy.config.STUMPY_EXCL_ZONE_DENOM = len(query) / (len(query) - 1.5)
    found = stumpy.match(
        query, x, max_distance=np.inf, max_matches=top_k, normalize=metric == "znorm"
    )
    return found.astype(float).T


def compared(length: int, metric: str, size: int = 10**6) -> list[object]:
    times = []
    for seed in range(5):
        arguments = walk(size, seed), walk(length, 100 + seed), 5
        ours = partial(find_similar, *arguments, metric=metric)
        theirs = partial(stumpy_matches, *arguments, metric)
        np.testing.assert_allclose(ours()[["distance", "start"]].T, theirs(), atol=1e-4)
        times.append([seconds(ours, 3), seconds(theirs, 3)])
    own, peer = np.mean(times, axis=0)
    return [f"{length}, {metric}", f"{own:.3f} s", f"{peer:.3f} s", f"{peer / own:.1f}×"]


def main() -> None:
    parser(__doc__, data=False).parse_args()
    print_machine("stumpy")
    cases = (16, "znorm"), (128, "znorm"), (512, "znorm"), (128, "euclidean")
    print_table(["query", "`find_similar`", "STUMPY", "ratio"], (compared(*c) for c in cases))


if __name__ == "__main__":
    main()
