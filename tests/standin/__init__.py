"""Builds and controls the stand-in CUDA driver, which runs the real kernels on the CPU."""

import ctypes
import re
import subprocess
from pathlib import Path

from skpalmad._discords.cuda import compiler

HERE = Path(__file__).parent
_COMPILE = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-Wall", "-Werror"]
_WATCH_MEMORY = [
    "-fsanitize=thread",
    "--param=tsan-distinguish-volatile=1",
    "--param=tsan-instrument-func-entry-exit=0",
]
_DEFAULTS = {
    "devices": 1,
    "version": 99000,
    "capability": 80,
    "guard_front": 0,
    "alloc_countdown": -1,
    "launch_countdown": -1,
    "launches": 0,
    "allocations": 0,
    "downloaded": 0,
    "uploaded": 0,
    "downloads": 0,
    "calls": 0,
    "ratio": 2,
    "watchdog": 0,
    "resident": 1,
}


def kernel_names(folder=None):
    sources = (path.read_text() for path in (folder or compiler.source_folder()).glob("*.cu"))
    return sorted(re.findall(r"^(?:TILE_)?KERNEL (\w+)", "\n".join(sources), re.MULTILINE))


def build_kernels(target, segment=512, folder=None, fused=False, finds_races=False):
    """`fused` contracts multiplications and additions, as NVRTC does by default.

    For `finds_races`, see races.h.
    """
    folder = folder or compiler.source_folder()
    entries = " ".join(f"ENTRY({name})" for name in kernel_names(folder))
    checks = ["-fsanitize=bounds-strict", "-fsanitize-undefined-trap-on-error"]
    options = [*checks, *compiler.defines(segment), f"-DKERNEL_ENTRIES={entries}", f"-I{folder}"]
    options += ["-march=native", "-ffp-contract=fast"] if fused else ["-ffp-contract=off"]
    options += _WATCH_MEMORY if finds_races else []
    # Linked apart, or the sanitizer's own library would be linked in.
    command = [*_COMPILE, "-c", "-fno-gnu-unique", *options, HERE / "kernels.cpp"]
    subprocess.run([*command, "-o", f"{target}.o"], check=True)
    subprocess.run([*_COMPILE, "-Wl,-Bsymbolic", f"{target}.o", "-o", target], check=True)
    return target


class Standin:
    """Once loaded it is this process's libcuda.so.1. It shows no GPU until `plug_in`."""

    def __init__(self, folder):
        driver = folder / "libcuda.so.1"
        command = [*_COMPILE, "-Wl,-soname,libcuda.so.1", HERE / "driver.cpp", "-o", driver, "-ldl"]
        subprocess.run(command, check=True)
        self._library = ctypes.CDLL(str(driver), ctypes.RTLD_GLOBAL)
        self._library.standin_dial.restype = ctypes.POINTER(ctypes.c_long)
        self._library.standin_diagnosis.restype = ctypes.c_char_p
        self._kernels = build_kernels(folder / "kernels.so")

    def plug_in(self, kernels=None, seed=0):
        assert self._library.standin_reset(bytes(kernels or self._kernels), seed)
        for name, value in _DEFAULTS.items():
            self[name] = value

    def __getitem__(self, dial):
        return self._library.standin_dial(dial.encode())[0]

    def __setitem__(self, dial, value):
        self._library.standin_dial(dial.encode())[0] = value

    @property
    def diagnosis(self):
        return self._library.standin_diagnosis().decode()

    @property
    def leaks(self):
        return self._library.standin_leaks()
