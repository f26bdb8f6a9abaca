"""Choosing a back end and opening it."""

from functools import cache

from .._common import warn
from .._cuda.errors import DeviceError, DeviceMismatchError, DeviceUnavailableError
from .._search import Backend, Checkpoint, Join
from .job import Job
from .threads import thread_count

# Cells of tiles a second. The GPU's figures are estimates, and none has been measured.
_CORE_RATE = 2e9
_GPU_RATE_IN_SINGLES = 3e11
_BEST_RATIO = 2  # of single- to double-precision speed; consumer cards have 32 or 64
_GPU_START_SECONDS = 3.0  # the driver, compiling and the self-check
_GPU_LENGTH_SECONDS = 0.005
# The CPU's one pass over a span of lengths costs this share of a pass for each.
_SPAN_SHARE = 1 / 6
_SURE_GAIN = 2


def choose_backend(job: Job, tiled: bool) -> str:
    """Resolve "auto". The sparse search stays on the CPU until a GPU has been timed at it."""
    if job.execution.backend != "auto":
        return job.execution.backend
    # Starting the driver is not free, and spoils a later fork, so it waits until it may pay.
    if not (tiled and _gpu_pays(job, _BEST_RATIO)):
        return "cpu"
    from .._cuda.driver import attribute, check_device
    from .._cuda.self_check import self_check

    device = job.execution.device
    try:
        check_device(device)
        if not _gpu_pays(job, attribute(device, "SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO")):
            return "cpu"
        self_check(device)
    except DeviceMismatchError as error:
        _warn_once(str(error))
    except DeviceUnavailableError:
        pass
    except DeviceError as error:
        warn_of_fallback(error)
    else:
        return "cuda"
    return "cpu"


def _gpu_pays(job: Job, ratio: int) -> bool:
    """Channels take turns on a GPU, so each must be worth it alone."""
    size, lengths = job.channels.shape[1], len(job.lengths)
    cells = size * (size / 2 if job.reference is None else job.reference.shape[1])
    passes = 1 + (lengths - 1) * _SPAN_SHARE
    on_cpu = cells * passes / (_CORE_RATE * thread_count(job.execution.n_jobs))
    on_gpu = lengths * (cells * ratio / _GPU_RATE_IN_SINGLES + _GPU_LENGTH_SECONDS)
    return on_cpu > _SURE_GAIN * (on_gpu + _GPU_START_SECONDS / len(job.tracks))


@cache
def _warn_once(cause: str) -> None:
    warn_of_fallback(DeviceError(cause))


def warn_of_fallback(error: DeviceError) -> None:
    warn(f"Using the CPU instead of the GPU. {error} Pass backend='cpu' to skip the attempt.")


def open_backend(
    name: str, join: Join, threads: int, device: int, checkpoint: Checkpoint
) -> Backend:
    if name == "cuda":
        from .._cuda.backend import CudaBackend

        return CudaBackend(join, device, checkpoint)
    from .._cpu.backend import CpuBackend

    return CpuBackend(join, threads, checkpoint)
