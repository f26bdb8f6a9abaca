"""How kernels are compiled and cached, and how arrays reach them.

Three things here lean on private parts of Numba. docs/speed.md has what the first two gain.

- `records` passes a named tuple of arrays as one pointer: see `by_pointer`.
- `numba_internals.HelperCompiler` leaves a helper's optimisation and assembly to the kernels that
  call it. That needs the options `_nrt`, `no_cfunc_wrapper` and `no_cpython_wrapper`.
- `numba_internals.Cache` compiles a kernel again when a helper in another file has changed.
  Numba's own cache would run the old code.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np

from . import notice, numba_internals, records

_IS_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined, unused-ignore]

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)
# Numba compiles a helper again for each constant argument and width of integer. Passing those
# through this cast shortens the first compilation.
as_int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Full fastmath would assume away NaN and inf, and reorder the subtractions that keep
    # offsets from cancelling.
    "fastmath": {"contract"},
    "_nrt": False,  # kernels allocate nothing, so they need no reference counting
}
_HELPER_OPTIONS: dict[str, Any] = _OPTIONS | {
    "pipeline_class": numba_internals.HelperCompiler,
    "no_cfunc_wrapper": True,
    "no_cpython_wrapper": True,
}

notice.install()


def _refuse(*arguments: Any) -> None:
    raise RuntimeError(
        "skpalmad cannot search with NUMBA_DISABLE_JIT set: its kernels use vector instructions "
        "that exist only in compiled code. Unset it, or set it to 0, before Python starts."
    )


def kernel(function: Function) -> Function:
    """Compile an entry point on its first call, and cache it wherever there is room."""
    if _IS_DISABLED:
        return _refuse  # type: ignore[return-value]
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder
        compiled._cache = numba_internals.Cache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. Calling it from Python crashes the process."""
    # Unless it is set, `forceinline` is inherited from whichever caller is compiled first.
    return numba.njit(**_HELPER_OPTIONS, forceinline=False)(function)


def inlined(function: Function) -> Function:
    """Compile a `helper` that is inlined into its callers, for hot loops."""
    return numba.njit(**_HELPER_OPTIONS, forceinline=True)(function)


def by_pointer(record: Record) -> Record:
    """Have kernels see the arrays of a named tuple as bare pointers.

    A Numba array is seven words and wraps negative indices. A pointer is one word and does not,
    which shortens compilation and lets loops with offsets vectorise.
    """
    records.pass_by_pointer(record)
    return record


def for_fixed_types(function: Function) -> Function:
    """Wrap a kernel whose arguments always have the same types, which it then checks only once.

    To find the types of a large record takes longer than a kernel takes for one point.
    """
    compiled: list[Any] = [function] if _IS_DISABLED else []

    def call(*arguments: Any) -> Any:
        if not compiled:
            compiled.append(function.compile(tuple(map(numba.typeof, arguments))))  # type: ignore[attr-defined]
        return compiled[0](*arguments)

    return call  # type: ignore[return-value]


def plain_array(array: np.ndarray, kind: type = float) -> np.ndarray:
    """Make an array writable and contiguous, or a kernel would be compiled for another type."""
    return np.ascontiguousarray(array, kind) if array.flags.writeable else np.array(array, kind)
