"""Compiling `cuda_src` with NVRTC, and caching the images on disk.

The package ships CUDA source and no binaries, so it needs no toolkit to install. An image is
compiled once for each kind of GPU.
"""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..._common import FLAT_ROUNDING
from ..backend import EXPECTED_SHARE, FIRST_REVIEW
from ..join import EXACT_BONUS, MAX_DRIFT, NEGLIGIBLE, NO_MATCH, TIE
from .errors import INSTALL_HINT, DeviceError, DeviceUnavailableError

_MAIN = "kernels.cu"
_WARP = 32
# A segment and its chunk take 96 bytes a row, and every GPU has 48 KiB of shared memory.
_LONGEST_SEGMENT = 512
_DIGEST_SIZE = 32
# The most rows that one round names, leaders that it probes, and rows in a probe.
MOST_LEADERS, MOST_PROBES, PROBE_ROWS = 64, 16, 32
# The most items that a probe is cut into. A constant, so that the work is the same on all hardware.
PROBE_BLOCKS = 256
# Beyond this many points, measuring afresh takes fewer steps than growing point by point.
LONGEST_GROWTH = 3
# The diagonals of a tile that one thread follows.
PATCH = 4


def source_folder() -> Path:
    """Find `cuda_src`: inside the package in a wheel, and beside it in a checkout."""
    packaged = Path(__file__).with_name("cuda_src")
    return packaged if packaged.is_dir() else Path(__file__).parents[3] / "cuda_src"


def segment_length() -> int:
    text = os.environ.get("SKPALMAD_CUDA_SEGMENT", str(_LONGEST_SEGMENT))
    if not text.isdigit() or int(text) not in range(_WARP, _LONGEST_SEGMENT + 1, _WARP):
        raise ValueError(
            f"SKPALMAD_CUDA_SEGMENT must be a multiple of {_WARP} up to {_LONGEST_SEGMENT}, "
            f"got {text!r}."
        )
    return int(text)


def tile_threads(segment: int) -> int:
    """Count the threads of a block that scans tiles."""
    return -(-segment // (PATCH * _WARP)) * _WARP


def defines(segment: int) -> list[str]:
    constants = {
        "SEGMENT": segment,
        "NO_MATCH": NO_MATCH,
        "FLAT_ROUNDING": FLAT_ROUNDING,
        "MAX_DRIFT": MAX_DRIFT,
        "NEGLIGIBLE": NEGLIGIBLE,
        "EXACT_BONUS": EXACT_BONUS,
        "TIE": TIE,
        "MOST_LEADERS": MOST_LEADERS,
        "MOST_PROBES": MOST_PROBES,
        "PROBE_ROWS": PROBE_ROWS,
        "PROBE_BLOCKS": PROBE_BLOCKS,
        "PATCH": PATCH,
        "TILE_THREADS": tile_threads(segment),
        "LONGEST_GROWTH": LONGEST_GROWTH,
        "EXPECTED_SHARE": EXPECTED_SHARE,
        "FIRST_REVIEW": FIRST_REVIEW,
    }
    return [f"-D{name}=({value!r})" for name, value in constants.items()]


def nvrtc_version() -> tuple[int, int]:
    major, minor = _call("nvrtcVersion")
    return major, minor


def supported_architectures() -> list[int]:
    return list(_call("nvrtcGetSupportedArchs")[0])


def image_for(capability: int, segment: int) -> bytes:
    """Return the kernels for a compute capability such as 86, from the cache if it has them."""
    version, supported = nvrtc_version(), supported_architectures()
    if capability < min(supported):
        raise DeviceUnavailableError(
            f"NVRTC {version[0]} cannot compile for this GPU (sm_{capability}). {INSTALL_HINT}"
        )
    # The driver compiles PTX for a GPU that NVRTC does not know yet.
    known = max(architecture for architecture in supported if architecture <= capability)
    target = f"sm_{known}" if known == capability else f"compute_{known}"
    key = repr((_sources(), _options(target, segment), version))
    name = f"{target}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"
    if (image := _read_cache(name)) is None:
        image = compile_kernels(target, segment)[0]
        _write_cache(name, image)
    return image


def compile_kernels(target: str, segment: int, *extra_options: str) -> tuple[bytes, str]:
    """Compile the kernels to an image (cubin for "sm_…", PTX for "compute_…") and a log."""
    headers = _sources()
    main = headers.pop(_MAIN)
    names = [name.encode() for name in headers]
    (program,) = _call(
        "nvrtcCreateProgram", main, _MAIN.encode(), len(names), list(headers.values()), names
    )
    try:
        options = [option.encode() for option in (*_options(target, segment), *extra_options)]
        try:
            _call("nvrtcCompileProgram", program, len(options), options)
        except DeviceError as error:
            raise DeviceError(f"{error}\n{_log(program)}") from None
        return _fetch(program, "CUBIN" if target.startswith("sm_") else "PTX"), _log(program)
    finally:
        _call("nvrtcDestroyProgram", program)


def _sources() -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(source_folder().glob("*.cu*"))}


def _options(target: str, segment: int) -> list[str]:
    return [f"--gpu-architecture={target}", "--std=c++17", *defines(segment)]


def _fetch(program: Any, what: str) -> bytes:
    buffer = bytearray(_call(f"nvrtcGet{what}Size", program)[0])
    _call(f"nvrtcGet{what}", program, buffer)
    return bytes(buffer)


def _log(program: Any) -> str:
    return _fetch(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")


def _call(name: str, *args: Any) -> list[Any]:
    try:
        from cuda.bindings import nvrtc

        status, *results = getattr(nvrtc, name)(*args)
    except (ImportError, RuntimeError, OSError) as error:
        raise DeviceUnavailableError(f"NVRTC could not be loaded. {INSTALL_HINT}") from error
    if int(status):
        raise DeviceError(f"{name} failed with {status.name}.")
    return results


def _cache_folder() -> Path:
    if chosen := os.environ.get("SKPALMAD_CACHE_DIR"):
        return Path(chosen)
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / ".cache") / "skpalmad"


def _read_cache(name: str) -> bytes | None:
    """Read a cached image after checking its SHA-256: the driver may crash on a damaged one."""
    with suppress(OSError, RuntimeError):  # RuntimeError: there is no home folder
        content = (_cache_folder() / name).read_bytes()
        if hashlib.sha256(content[_DIGEST_SIZE:]).digest() == content[:_DIGEST_SIZE]:
            return content[_DIGEST_SIZE:]
    return None


def _write_cache(name: str, image: bytes) -> None:
    with suppress(OSError, RuntimeError):
        folder = _cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            draft = Path(scratch, name)
            draft.write_bytes(hashlib.sha256(image).digest() + image)
            draft.replace(folder / name)
