"""All use of Numba's private parts; `jit` says why. Importing this fails if one is missing."""

import gc
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUContext, CPUTargetOptions
from numba.core.pythonapi import PythonAPI
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

_PACKAGE = Path(__file__).parents[2]

# What is missing must show now, and not in the middle of a search.
attrgetter("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")(CPUTargetOptions)
attrgetter("_load_overload", "flush")(FunctionCache)
attrgetter("numba_array_adaptor")(PythonAPI)
attrgetter("_cache")(numba.njit(lambda: None))
attrgetter("_finalize_dynamic_globals", "_finalized")(JITCodeLibrary)
for _user, _names in (
    (FunctionCache.__init__, {"_cache_file"}),
    (IndexDataCacheFile.__init__, {"_source_stamp"}),
    (JITCodeLibrary.finalize, {"_optimize_final_module", "_finalize_final_module"}),
    (CPUContext.get_executable, {"get_pointer_to_function", "codegen", "set_env"}),
):
    if not _names <= set(_user.__code__.co_names):
        raise AttributeError(_names)


@cache
def _stamp(folder: Path) -> tuple[tuple[str, float, int], ...]:
    paths = sorted(folder.rglob("*.py"))
    return tuple((path.name, path.stat().st_mtime, path.stat().st_size) for path in paths)


class Cache(FunctionCache):
    """Numba's disk cache, made safe for kernels that span files and for unusable disks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba checks only the kernel's own file, and would miss a change to an inlined helper.
        folders = _PACKAGE / "_cpu", _PACKAGE / "_search", Path(inspect.getfile(function)).parent
        self._cache_file._source_stamp = tuple(map(_stamp, folders))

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


class _Unbuilt(JITCodeLibrary):
    """Code that is only linked into kernels, and is optimised and assembled there."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class KernelCompiler(Compiler):
    """Compiling makes many objects, and each collection would go through all of the user's too."""

    def compile_extra(self, function: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


class HelperCompiler(Compiler):
    """Numba would optimise and assemble a helper anew for each level of calls above it."""

    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *rest: Any) -> None:
        super().__init__(typingctx, targetctx, _Unbuilt(targetctx.codegen(), "helper"), *rest)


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


def pass_by_pointer(record: type) -> None:
    typeof_impl.register(record)(
        lambda value, _: types.NamedTuple([_member_type(member) for member in value], record)
    )
