"""Choosing a back end and opening it."""

from .._common import warn
from .._cuda.errors import DeviceError, DeviceUnavailableError
from .._search import Backend, Checkpoint, Join
from .job import Execution

# Estimates, not measured on a GPU: work that takes a CPU a few seconds, which is what starting
# the driver, compiling and the self-check may cost.
_LEAST_CELLS = 2 * 10**10
_CELLS_PER_CARRIED_WINDOW = 40


def choose_backend(execution: Execution, rows: int, columns: int, lengths: int, dense: bool) -> str:
    """Resolve "auto". `rows` counts the points of all channels."""
    if execution.backend != "auto":
        return execution.backend
    cells = rows * (columns if dense else _CELLS_PER_CARRIED_WINDOW) * lengths
    if cells < _LEAST_CELLS:
        return "cpu"
    from .._cuda.self_check import self_check

    try:
        self_check(execution.device)
    except DeviceUnavailableError:
        return "cpu"
    except DeviceError as error:
        warn_of_fallback(error)
        return "cpu"
    return "cuda"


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
