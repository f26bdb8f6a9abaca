"""The changes to Numba's compiler and cache, which use its private names.

`decorators` lists what each is for. `pyproject.toml` admits only the versions of Numba that they
were tested with.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_PACKAGE = Path(__file__).parents[1]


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
            return super().load_overload(sig, target_context)
        except Exception:  # a damaged file can fail in any way; compiling again mends it
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _HelperCode(JITCodeLibrary):
    """A helper's LLVM code, which is left for the kernels that link it to optimise and assemble."""

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:  # a copy in each caller would be optimised anew
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class HelperCompiler(Compiler):
    """Compiler that makes no machine code. Numba would make it anew at each level of calls."""

    def __init__(self, typingctx: Any, targetctx: Any, library: Any, *rest: Any) -> None:
        super().__init__(typingctx, targetctx, _HelperCode(targetctx.codegen(), "skpalmad"), *rest)
