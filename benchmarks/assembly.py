"""Count the vector instructions in the hot kernels (x86-64), and fail if one has none."""

import os
import re
import sys
import tempfile

from .common import print_table, walk


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        # Kernels that come from the cache cannot be disassembled.
        os.environ["NUMBA_CACHE_DIR"] = cache
        from skpalmad import PALMADDetector
        from skpalmad._discords.cpu.bounds import growth, windows
        from skpalmad._discords.cpu.dense import spans, tiles
        from skpalmad._discords.cpu.sparse import best_first

        PALMADDetector((60, 70), dense=True, backend="cpu").fit(walk(3000))
    kernels = windows.grow_windows, growth.carry_matches, best_first.search_lengths
    counts = {}
    for kernel in (*kernels, tiles.scan_tiles, spans.scan_span):
        code = kernel.inspect_asm(kernel.signatures[0])
        counts[kernel.__name__] = len(re.findall(r"vfn?m(?:add|sub)\d+pd\s.*%[yz]mm", code))
    print_table(["kernel", "256- or 512-bit FMA instructions"], counts.items())
    sys.exit(not all(counts.values()))


if __name__ == "__main__":
    main()
