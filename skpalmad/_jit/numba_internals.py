"""All use of Numba's private parts, as `decorators` explains. It fails to import without one."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.callwrapper import PyCallWrapper
from numba.core.codegen import CPUCodegen, JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUContext, CPUTargetOptions
from numba.core.pythonapi import PythonAPI
from numba.core.types import Function, Integer, int64, unliteral

_PACKAGE = Path(__file__).parents[1]
_IDLE_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "inline_inlinables",
    "inline_overloads",
    "nopython_rewrites",
}

# What is missing must show now, and not in the middle of a search.
attrgetter("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline")(CPUTargetOptions)
attrgetter("_load_overload", "flush")(FunctionCache)
attrgetter("numba_array_adaptor")(PythonAPI)
attrgetter("_cache", "get_call_template")(numba.njit(lambda: None))
attrgetter("_finalize_dynamic_globals", "_finalized")(JITCodeLibrary)
for _user, _names in (
    (FunctionCache.__init__, {"_cache_file"}),
    (IndexDataCacheFile.__init__, {"_source_stamp"}),
    (JITCodeLibrary.finalize, {"_optimize_final_module", "_finalize_final_module"}),
    (CPUCodegen._module_pass_manager, {"_pass_builder", "getModulePassManager"}),
    (CPUContext.get_executable, {"get_pointer_to_function", "codegen", "set_env"}),
):
    if not _names <= set(_user.__code__.co_names):
        raise AttributeError(_names)
# A kernel takes its records to be constant, so it must stay apart from the code that fills them.
if ("noinline",) not in PyCallWrapper.build_wrapper.__code__.co_consts:
    raise AttributeError("noinline")


@cache
def _source_stamp() -> tuple[tuple[str, float, int], ...]:
    """Return the name, time and size of every source file of the package."""
    files = ((path.name, path.stat()) for path in sorted(_PACKAGE.rglob("*.py")))
    return tuple((name, stat.st_mtime, stat.st_size) for name, stat in files)


class Cache(FunctionCache):
    """Numba's disk cache, made safe for kernels that span files and for unusable disks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba checks only the kernel's own file, and would miss a helper or a constant elsewhere.
        self._cache_file._source_stamp = _source_stamp()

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


class _KernelCode(JITCodeLibrary):
    """Code library that optimises a kernel once, where Numba would do so three times."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager(opt=2)
        passes.run(self._final_module, builder)


class _HelperCode(_KernelCode):
    """Code that is only linked into kernels, and is optimised and assembled there."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:  # a copy in each caller would be optimised anew
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class HelperCompiler(Compiler):
    """Compiler without the passes for closures and array expressions, which kernels lack."""

    code: type = _HelperCode

    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *rest: Any) -> None:
        super().__init__(typingctx, targetctx, self.code(targetctx.codegen(), "skpalmad"), *rest)

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].name() not in _IDLE_PASSES]
        pipeline.finalize()
        return [pipeline]


@contextmanager
def _remembering_operators() -> Iterator[None]:
    """Cache the types of operators, whose every meaning Numba would try at each use.

    Numba's lock keeps other compilations out.
    """
    resolve, known = Function.get_call_type, dict[Any, Any]()

    def remembered(function: Any, context: Any, args: Any, keywords: Any) -> Any:
        if keywords or getattr(function.typing_key, "__module__", "") != "_operator":
            return resolve(function, context, args, keywords)
        if (key := (function, *args)) not in known:
            known[key] = resolve(function, context, args, keywords)
        return known[key]

    Function.get_call_type = remembered  # type: ignore[assignment, method-assign, unused-ignore]
    try:
        yield
    finally:
        Function.get_call_type = resolve  # type: ignore[method-assign, unused-ignore]


class KernelCompiler(HelperCompiler):
    """Compiler that pauses garbage collection, which would go through the user's objects too."""

    code = _KernelCode

    def compile_extra(self, function: Any) -> Any:
        self.state.library.enable_object_caching()
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            with _remembering_operators():
                return super().compile_extra(function)
        finally:
            if was_enabled:
                gc.enable()


def compile_once(helper: Any) -> None:
    """Have a helper compiled once, and not for each constant argument and width of integer."""
    template_for = helper.get_call_template

    def widened(argument: Any) -> Any:
        return int64 if isinstance(argument, Integer) else unliteral(argument)

    helper.get_call_template = lambda args, kws: template_for(tuple(map(widened, args)), kws)
