"""Registers, shared memory and spills of each CUDA kernel, over all that NVRTC compiles for."""

import re
from collections import defaultdict

from skpalmad._discords.cuda import compiler

from .common import print_table
from .cuda_sass import compiled

FIGURES = {
    "registers": r"(\d+) registers",
    "shared bytes": r"(\d+) bytes smem",
    "spilled bytes": r"(\d+) bytes spill stores",
}


def main() -> None:
    architectures = [a for a in compiler.supported_architectures() if a >= 60]
    print("Compiled for " + ", ".join(f"sm_{a}" for a in architectures))
    figures: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for architecture in architectures:
        log = compiled(architecture)[1]
        for report in log.split("Compiling entry function '")[1:]:
            for name, pattern in FIGURES.items():
                found = re.search(pattern, report)
                figures[report.split("'")[0]][name].add(int(found[1]) if found else 0)
    rows = (
        [f"`{kernel}`", *("–".join(map(str, sorted({min(v), max(v)}))) for v in values.values())]
        for kernel, values in sorted(figures.items())
    )
    print_table(["kernel", *FIGURES], rows)


if __name__ == "__main__":
    main()
