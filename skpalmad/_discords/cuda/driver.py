"""The CUDA driver: every call checked, every resource released."""

import ctypes
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from ..._parallel.threads import Checkpoint
from .compiler import image_for, nvrtc_version, segment_length
from .errors import INSTALL_HINT, DeviceError, DeviceMemoryError, DeviceUnavailableError
from .launches import busy_threads, launch_work

_NO_DRIVER = "Install the NVIDIA driver (nvidia-smi should list a GPU), or pass backend='cpu'."


def _bindings() -> Any:
    try:
        from cuda.bindings import driver
    except ImportError as error:
        raise DeviceUnavailableError(
            f"backend='cuda' needs cuda-python, which is not installed (and does not exist for "
            f"macOS). {INSTALL_HINT}"
        ) from error
    return driver


def _call(name: str, *args: Any) -> Any:
    try:
        status, *results = getattr(_bindings(), name)(*args)
    except DeviceError:
        raise
    except (RuntimeError, OSError) as error:  # the library or one of its functions is missing
        raise DeviceUnavailableError(f"No usable NVIDIA driver was found. {_NO_DRIVER}") from error
    if status.name == "CUDA_ERROR_OUT_OF_MEMORY":
        raise DeviceMemoryError(
            f"The GPU ran out of memory in {name}. Free some, pick another GPU with device=, or "
            "pass backend='cpu'."
        )
    if status.name == "CUDA_ERROR_NOT_INITIALIZED":  # cuInit always comes first
        raise DeviceUnavailableError(
            "CUDA cannot be used in a process that was forked after CUDA had started. Start "
            "workers with 'spawn' (multiprocessing.get_context('spawn')), or pass backend='cpu'."
        )
    if int(status):
        raise DeviceError(f"{name} failed with {status.name}.")
    return results[0] if results else None


def check_device(ordinal: int) -> None:
    """Raise DeviceUnavailableError, naming what is missing, unless the GPU is there."""
    try:
        _call("cuInit", 0)
        count = _call("cuDeviceGetCount")
    except DeviceUnavailableError:
        raise
    except DeviceError as error:
        raise DeviceUnavailableError(f"No GPU is usable: {error} {_NO_DRIVER}") from error
    if ordinal >= count:
        raise DeviceUnavailableError(
            f"device={ordinal} names no GPU: {count} found, numbered from 0. Check "
            "CUDA_VISIBLE_DEVICES, or pass backend='cpu'."
        )
    has, needs = _call("cuDriverGetVersion") // 1000, _bindings().CUDA_VERSION // 1000
    if has < needs:
        raise DeviceUnavailableError(
            f"The NVIDIA driver supports CUDA {has}, but cuda-python is for CUDA {needs}. Update "
            f"the driver. {INSTALL_HINT}"
        )
    if has < (compiles_for := nvrtc_version()[0]):
        raise DeviceUnavailableError(
            f"The NVIDIA driver supports CUDA {has}, and cannot load what NVRTC {compiles_for} "
            "compiles. If that is left over from the cuda13 extra, run pip uninstall "
            "nvidia-cuda-nvrtc, and then pip install '.[cuda12]' in a clone. Or update the driver."
        )


def _primary_context(ordinal: int) -> Any:
    """Retain the device's primary context, which CuPy and PyTorch share.

    It is never released, being slow to create.

    It is retained anew for each search, as are its modules: another library may have reset it.
    """
    return _call("cuDevicePrimaryCtxRetain", _call("cuDeviceGet", ordinal))


def attribute(ordinal: int, name: str) -> int:
    which = getattr(_bindings().CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
    return _call("cuDeviceGetAttribute", which, _call("cuDeviceGet", ordinal))


def capability(ordinal: int) -> int:
    major, minor = (attribute(ordinal, f"COMPUTE_CAPABILITY_{part}") for part in ("MAJOR", "MINOR"))
    return 10 * major + minor


def describe(ordinal: int) -> str:
    name = _call("cuDeviceGetName", 128, _call("cuDeviceGet", ordinal)).split(b"\0")[0].decode()
    ratio, version = (
        attribute(ordinal, "SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO"),
        _call("cuDriverGetVersion"),
    )
    cuda = f"{version // 1000}.{version % 1000 // 10}"
    return f"{name}, sm_{capability(ordinal)}, doubles at 1/{ratio}, driver for CUDA {cuda}"


def _release(name: str, *args: Any) -> None:
    # After a failed kernel every call fails; the first error is the one to report.
    with suppress(DeviceError):
        _call(name, *args)


class Device:
    """The kernels and memory of one search, on the calling thread, until `close`."""

    def __init__(self, ordinal: int) -> None:
        check_device(ordinal)
        self.segment = segment_length()
        image = image_for(capability(ordinal), self.segment)
        self.processors = attribute(ordinal, "MULTIPROCESSOR_COUNT")
        has_watchdog = bool(attribute(ordinal, "KERNEL_EXEC_TIMEOUT"))
        self.launch_work = launch_work(self.processors, has_watchdog)
        self.launches = 0
        self._kernels: dict[str, Any] = {}
        with ExitStack() as resources:
            _call("cuCtxPushCurrent", _primary_context(ordinal))
            resources.callback(_release, "cuCtxPopCurrent")
            self._module = _call("cuModuleLoadData", image)
            resources.callback(_release, "cuModuleUnload", self._module)
            self._resources = resources.pop_all()

    def close(self) -> None:
        with self._resources:
            _release("cuStreamSynchronize", 0)  # launches may still be using what is freed

    def allocate(self, count: int, dtype: Any) -> int:
        address = int(_call("cuMemAlloc", count * np.dtype(dtype).itemsize))
        self._resources.callback(_release, "cuMemFree", address)
        return address

    def upload(self, array: np.ndarray, address: int | None = None) -> int:
        """Copy to `address`, or to new memory."""
        array = np.ascontiguousarray(array)
        address = self.allocate(array.size, array.dtype) if address is None else address
        _call("cuMemcpyHtoD", address, array.ctypes.data, array.nbytes)
        return address

    def download(self, address: int, count: int, dtype: Any, first: int = 0) -> np.ndarray:
        array = np.empty(count, dtype)
        _call("cuMemcpyDtoH", array.ctypes.data, address + first * array.itemsize, array.nbytes)
        return array

    def launch(self, name: str, blocks: int, *args: Any, threads: int = 0) -> None:
        """Run `blocks` blocks of `threads`, or else `segment`. Python ints are passed as C ints."""
        if name not in self._kernels:
            self._kernels[name] = _call("cuModuleGetFunction", self._module, name.encode())
        values = [ctypes.c_int(arg) if isinstance(arg, int) else arg for arg in args]
        pointers = (ctypes.c_void_p * len(values))(*map(ctypes.addressof, values))
        self.launches += 1
        shape = (blocks, 1, 1, threads or self.segment, 1, 1)
        _call("cuLaunchKernel", self._kernels[name], *shape, 0, 0, ctypes.addressof(pointers), 0)

    def each(
        self,
        name: str,
        state: Any,
        count: int,
        *args: Any,
        cost: int,
        checkpoint: Checkpoint,
    ) -> None:
        """Run a thread for each of `count` windows, in launches of bounded work."""
        state.busy = busy = int(busy_threads(cost, self.segment))
        step = busy * max(self.launch_work // (cost + 16) // busy, 1)
        for first in range(0, count, step):
            if first:
                self.wait()
            checkpoint()
            stop = min(first + step, count)
            self.launch(name, -(-(stop - first) // busy), state, first, stop, *args)

    def wait(self) -> None:
        _call("cuStreamSynchronize", 0)
