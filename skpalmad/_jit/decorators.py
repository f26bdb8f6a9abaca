"""How kernels are compiled and cached, and how arrays reach them.

`numba_internals` and `records` lean on private parts of Numba, each for speed alone:

- `FunctionCache`, with its `_load_overload` and `_source_stamp`, and a dispatcher's `_cache`.
  Cached kernels then load without Numba's compiler, which is most of a process's start-up, and
  are compiled again when a helper in another file changes.
- `PythonAPI.numba_array_adaptor`, to pass arrays as bare pointers: see `by_pointer`.
- To shorten the first compilation: the options `_nrt`, `no_cfunc_wrapper`, `no_cpython_wrapper`
  and `forceinline`, which leave out reference counts and wrappers; the steps of
  `JITCodeLibrary.finalize`; the names of the compiler's passes; `get_call_template` and
  `Function.get_call_type`.

With a Numba that lacks any of them, kernels are plain `njit` functions with the same results,
and importing the package warns of that once.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np

from .._common import warn
from . import notice

_IS_DISABLED = numba.config.DISABLE_JIT  # type: ignore[attr-defined, unused-ignore]
try:
    from . import numba_internals, records
except (ImportError, AttributeError) as missing:
    USES_INTERNALS = False
    if not _IS_DISABLED:
        warn(
            f"Numba {numba.__version__} lacks a private part that skpalmad uses for speed "
            f"({missing}). Results are the same, but searches take several times as long. Upgrade "
            "skpalmad, or install a Numba that it was tested with, from 0.62 to 0.68."
        )
else:
    USES_INTERNALS = True

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Full fastmath would assume away NaN and inf, and reorder the subtractions that keep
    # offsets from cancelling.
    "fastmath": {"contract"},
}

notice.install()


def _compile(function: Callable[..., Any], **private: Any) -> Any:
    if not USES_INTERNALS:
        return numba.njit(**_OPTIONS)(function)
    is_helper = "no_cpython_wrapper" in private
    compiler = numba_internals.HelperCompiler if is_helper else numba_internals.KernelCompiler
    # Kernels allocate nothing, so they need no reference counting.
    private |= {"_nrt": False, "no_cfunc_wrapper": True, "pipeline_class": compiler}
    compiled = numba.njit(**_OPTIONS, **private)(function)
    if is_helper:
        numba_internals.compile_once(compiled)
    return compiled


def _refuse(*arguments: Any) -> None:
    raise RuntimeError(
        "skpalmad cannot search with NUMBA_DISABLE_JIT set: its kernels use vector instructions "
        "that exist only in compiled code. Unset it, or set it to 0, before Python starts."
    )


def kernel(function: Function) -> Function:
    """Compile an entry point on its first call, and cache it wherever there is room."""
    if _IS_DISABLED:
        return _refuse  # type: ignore[return-value]
    compiled = _compile(function)
    with suppress(RuntimeError):  # no writable cache folder
        if USES_INTERNALS:
            compiled._cache = numba_internals.Cache(function)
        else:
            compiled = numba.njit(**_OPTIONS, cache=True)(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. Calling it from Python crashes the process."""
    # Unless it is set, `forceinline` is inherited from whichever caller is compiled first.
    return _compile(function, no_cpython_wrapper=True, forceinline=False)


def inlined(function: Function) -> Function:
    """Compile a `helper` that is inlined into its callers, for hot loops."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


def by_pointer(record: Record) -> Record:
    """Have kernels see the arrays of a named tuple as bare pointers.

    A Numba array is seven words and wraps negative indices. A pointer is one word and does not,
    which shortens compilation and lets loops with offsets vectorise.
    """
    if USES_INTERNALS:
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
