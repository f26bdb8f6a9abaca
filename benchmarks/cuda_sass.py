"""Instructions a cell in the tile loop, counted in the machine code that NVRTC makes."""

import re
import subprocess
import tempfile
from collections import Counter, deque
from collections.abc import Iterator
from functools import cache
from importlib.metadata import files
from pathlib import Path

from skpalmad._discords.cuda import compiler

from .common import print_table

CELLS = compiler.PATCH**2  # in one turn of the loop
KINDS = {
    "shared loads": ("LDS",),
    "global loads": ("LDG", "LD"),
    "spill loads and stores": ("LDL", "STL"),
    "atomics": ("ATOMS", "ATOMG", "ATOM", "RED", "REDG"),
    "double precision": ("DFMA", "DMUL", "DADD", "DSETP"),
}
_INSTRUCTION = re.compile(r"/\*[0-9a-f]{4,}\*/\s+(@!?U?P\w+\s+)?([A-Z0-9_]+)(.*);")
Code = list[tuple[str, list[int]]]  # each instruction's name, and those that may follow it


@cache
def compiled(architecture: int) -> tuple[bytes, str]:
    """The image of the kernels, and the assembler's report on them."""
    return compiler.compile_kernels(f"sm_{architecture}", 512, "--ptxas-options=-v")


def disassembled(architecture: int) -> dict[str, str]:
    """The SASS of each kernel."""
    (tool,) = (path for path in files("nvidia-cuda-nvdisasm") or () if path.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        image = Path(folder, "kernels.cubin")
        image.write_bytes(compiled(architecture)[0])
        text = subprocess.check_output([tool.locate(), "--print-code", image], text=True)
    _, *pieces = re.split(r"^\.text\.(\w+):$", text, flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def parsed(sass: str) -> Code:
    labels, found = {}, []
    for line in sass.splitlines():
        if label := re.fullmatch(r"(\.L\w+):", line):
            labels[label[1]] = len(found)
        elif instruction := _INSTRUCTION.search(line):
            found.append(instruction.groups())
    code = []
    for at, (guard, name, rest) in enumerate(found):
        targets = [labels[label] for label in re.findall(r"\.L\w+", rest) if name == "BRA"]
        goes_on = guard or name not in ("BRA", "EXIT", "RET") or "," in rest
        code.append((name, targets + [at + 1] * bool(goes_on and at + 1 < len(found))))
    return code


def shortest_loop(code: Code, start: int) -> list[int]:
    """The instructions on the shortest way from one back to itself, if there is any."""
    came_from, waiting = dict[int, int](), deque([start])
    while waiting and start not in came_from:
        for following in code[at := waiting.popleft()][1]:
            if following not in came_from:
                came_from[following] = at
                waiting.append(following)
    loop = [came_from[start]] if start in came_from else []
    while loop and loop[-1] != start:
        loop.append(came_from[loop[-1]])
    return loop


def tile_loops(sass: str) -> list[Counter[str]]:
    """The instructions of a turn without a new best cell: z-normalised, then Euclidean."""
    code = parsed(sass)
    votes = [at for at, (name, _) in enumerate(code) if name.startswith("VOTE")]
    loops = [Counter(code[at][0] for at in shortest_loop(code, vote)) for vote in votes]
    # Other votes lie on longer ways round the same loops, or in loops of one cell.
    loops = [c for c in loops if c["VOTE"] + c["VOTEU"] == 1 and c["DFMA"] >= 3 * CELLS]
    # From sm_90 on, each vote has a second copy for a warp that has diverged.
    return sorted((c for c in loops if not c["BAR"] + c["ENDCOLLECTIVE"]), key=Counter.total)


def per_cell(architecture: int) -> Iterator[tuple[str, str, dict[str, float]]]:
    kernels = disassembled(architecture)
    for kernel in "select_candidates", "refine_candidates":
        for metric, loop in zip(("znorm", "euclidean"), tile_loops(kernels[kernel]), strict=True):
            counts = {kind: sum(loop[n] for n in names) / CELLS for kind, names in KINDS.items()}
            yield kernel, metric, counts | {"all": loop.total() / CELLS}


def main() -> None:
    rows = (
        [f"sm_{architecture}", f"`{kernel}`", metric, *(f"{n:.3g}" for n in counts.values())]
        for architecture in (80, 90)
        for kernel, metric, counts in per_cell(architecture)
    )
    print_table(["for", "kernel", "metric", *KINDS, "all"], rows)


if __name__ == "__main__":
    main()
