"""Keeping Ctrl-C out of the code that starts, feeds and joins threads.

Python raises it between any two steps. Inside `threading` or `concurrent.futures`, that can lose
a thread that has just started, or leave a lock held, on which the pool then waits for ever.
"""

import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType


@contextmanager
def ctrl_c_deferred() -> Iterator[Sequence[BaseException]]:
    """The program's handler runs at once, but what it raises is listed, and raised at the end."""
    handler, deferred = signal.getsignal(signal.SIGINT), list[BaseException]()
    if not callable(handler):
        yield deferred
        return

    def defer(number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as error:
            if deferred:  # whoever presses twice will not wait
                raise
            deferred.append(error)

    with suppress(ValueError):  # only the main thread gets signals
        signal.signal(signal.SIGINT, defer)
    try:
        yield deferred
    finally:
        if signal.getsignal(signal.SIGINT) is defer:
            signal.signal(signal.SIGINT, handler)
        if deferred:
            raise deferred[0] from None
