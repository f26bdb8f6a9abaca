"""Choosing a back end and opening it."""

from .._search import Backend, Checkpoint, Join
from .job import Execution


def choose_backend(execution: Execution) -> str:
    """Until a GPU has been timed, "auto" is the CPU. A GPU must first pass its self-check."""
    if execution.backend != "cuda":
        return "cpu"
    from .._cuda.self_check import self_check

    self_check(execution.device)
    return "cuda"


def open_backend(
    name: str, join: Join, threads: int, device: int, checkpoint: Checkpoint
) -> Backend:
    if name == "cuda":
        from .._cuda.backend import CudaBackend

        return CudaBackend(join, device, checkpoint)
    from .._cpu.backend import CpuBackend

    return CpuBackend(join, threads, checkpoint)
