"""Telling a user at a terminal why the first call takes so long."""

import sys
from time import monotonic
from typing import Any

from numba.core import event

_PATIENCE = 3.0  # seconds of compiling


class _Notice(event.Listener):
    """Listener that times compilation. Kernels compile helpers as they go, so calls nest."""

    def __init__(self) -> None:
        self._depth, self._since, self._spent, self._is_given = 0, 0.0, 0.0, False

    def on_start(self, started: Any) -> None:
        self._note(started, 1)

    def on_end(self, ended: Any) -> None:
        self._note(ended, -1)

    def _note(self, compiling: Any, step: int) -> None:
        module = compiling.data["dispatcher"].py_func.__module__
        if self._is_given or not str(module).startswith("skpalmad."):
            return
        now = monotonic()
        self._spent += (now - self._since) * (self._depth > 0)
        self._since, self._depth = now, self._depth + step
        self._is_given = self._spent > _PATIENCE
        if self._is_given and sys.stderr and sys.stderr.isatty():
            print("skpalmad is compiling its kernels. Later runs reuse them.", file=sys.stderr)


def install() -> None:
    event.register("numba:compile", _Notice())
