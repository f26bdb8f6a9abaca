"""How kernels are compiled and cached, and how arrays reach them."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba import types
from numba.core.caching import FunctionCache
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

Function = TypeVar("Function", bound=Callable[..., Any])
Record = TypeVar("Record", bound=type)

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Full fastmath would assume away NaN and inf, and reorder the subtractions that keep
    # offsets from cancelling.
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,  # kernels allocate nothing, so they need no reference counting
}


class _Cache(FunctionCache):
    """Numba's disk cache, made safe for kernels that span files and for unusable disks."""

    # Numba checks only the kernel's own file, and would miss a change to an inlined helper.
    _stamp = tuple(
        (path.name, path.stat().st_mtime, path.stat().st_size)
        for path in sorted(Path(__file__).parents[1].glob("_[cs]*/*.py"))
    )

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = self._stamp

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # The public method first loads all of Numba's compiler, which takes most of a
            # process's start-up and which finished kernels do not need.
            return self._load_overload(sig, target_context)
        except Exception:  # a damaged file can fail in any way; compiling again mends it
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


Static = tuple[bool, ...]


def static(flag: bool) -> Static:
    """A flag that is part of a record's type, so that kernels compile only the branch it picks."""
    return (True,) if flag else ()


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**_OPTIONS, **options)(function)


def kernel(function: Function) -> Function:
    """Compile an entry point on its first call, and cache it wherever there is room."""
    compiled = _compile(function)
    with suppress(RuntimeError):  # no writable cache folder
        compiled._cache = _Cache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile a function that only kernels call. Calling it from Python crashes the process."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """A `helper` for hot loops."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)


class _Data(types.CPointer):
    """A contiguous array seen as a bare pointer."""

    def __init__(self, dtype: types.Type) -> None:
        super().__init__(dtype)
        self.name = f"data({dtype})"


register_model(_Data)(models.PointerModel)


@unbox(_Data)
def _unbox_data(data_type: _Data, source: Any, c: Any) -> NativeValue:
    array_type = types.Array(data_type.dtype, 1, "C")
    array = c.context.make_array(array_type)(c.context, c.builder)
    target = c.builder.bitcast(array._getpointer(), c.pyapi.voidptr)
    status = c.pyapi.numba_array_adaptor(source, target)
    return NativeValue(array.data, is_error=c.builder.icmp_signed("!=", status, status.type(0)))


def _member_type(member: Any) -> types.Type:
    if not isinstance(member, np.ndarray):
        return numba.typeof(member)
    if member.ndim != 1 or not member.flags.c_contiguous:
        raise TypeError("Kernels take contiguous one-dimensional arrays.")
    return _Data(numba.from_dtype(member.dtype))


def by_pointer(record: Record) -> Record:
    """Have kernels see the arrays of a named tuple as bare pointers.

    A Numba array is seven words and wraps negative indices. A pointer is one word and does not,
    which shortens compilation and lets loops with offsets vectorise.
    """
    typeof_impl.register(record)(
        lambda value, _: types.NamedTuple([_member_type(member) for member in value], record)
    )
    return record
