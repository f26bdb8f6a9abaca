"""Tasks on a Dask cluster, which report as they finish and stop when the caller is interrupted."""

import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

# Every busy worker asks the scheduler this often, which a large cluster would feel if it were more.
_POLL_SECONDS = 3.0


class StopSignal:
    """A checkpoint for tasks on a cluster, where Dask cannot drop one that is running."""

    def __init__(self, client: Any) -> None:
        from distributed import Event

        self._event, self._asked = Event(client=client), 0.0

    def __call__(self) -> None:
        if (now := time.monotonic()) - self._asked > _POLL_SECONDS:
            is_first, self._asked = not self._asked, now
            if not is_first and self._event.is_set():
                raise InterruptedError

    def set(self) -> None:
        self._event.set()


@contextmanager
def finishing(
    client: Any, futures: list[Any], stop: StopSignal
) -> Iterator[Iterator[tuple[int, Any]]]:
    """Yield each future's position and result as it finishes, and cancel all on an error."""
    from distributed import as_completed

    positions = {future.key: position for position, future in enumerate(futures)}
    try:
        with _without_a_slot():
            yield (
                (positions[future.key], future.result())
                for future in as_completed(futures, loop=client.loop)
            )
    except BaseException:
        client.cancel(futures)
        stop.set()
        raise


def _without_a_slot() -> AbstractContextManager[Any]:
    """Give up this worker's thread while waiting for other tasks, or all might wait for ever."""
    from distributed import get_worker, worker_client

    try:
        get_worker()
    except ValueError:
        return nullcontext()
    return worker_client()
