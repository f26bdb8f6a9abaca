"""The progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    total: int | None, verbose: int, unit: str = "length"
) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each unit of work."""
    if not verbose:
        yield lambda: None
        return
    from tqdm.auto import tqdm

    # tqdm's monitor thread would outlive the search.
    quiet_tqdm = type("tqdm", (tqdm,), {"monitor_interval": 0})
    with quiet_tqdm(total=total, desc="PALMAD", unit=unit, miniters=1) as bar:
        yield bar.update
