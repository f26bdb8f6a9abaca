"""Press Ctrl-C at each call and return of a threaded run in turn. A script, since it may hang."""

import gc
import itertools
import signal
import sys
import threading
from contextlib import closing

from skpalmad._parallel.thread_pool import ThreadPool
from skpalmad._parallel.threads import run_threaded


def tasks():
    run_threaded(lambda task, checkpoint: checkpoint(), range(4), 2)


def pool():
    def share(task, checkpoint):
        with closing(ThreadPool(2, checkpoint)) as pool:
            pool.map(abs, range(4))

    run_threaded(share, range(1), 2)


def nested():
    def detectors(task, checkpoint):
        run_threaded(lambda task, checkpoint: checkpoint(), range(4), 2, checkpoint)

    run_threaded(detectors, range(1), 2)


def is_interrupted(work, moment):
    steps, was_pressed, was_raised = itertools.count(), False, False

    def press(*_):
        nonlocal was_pressed
        if next(steps) == moment:
            was_pressed = True
            signal.raise_signal(signal.SIGINT)

    try:
        sys.setprofile(press)
        work()
        sys.setprofile(None)
    except KeyboardInterrupt:
        was_raised = True
    assert was_raised == was_pressed, moment
    assert threading.active_count() == 1, moment
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler, moment
    return was_raised


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    gc.disable()  # Python drops a press that lands in the finaliser of an earlier turn's thread
    for work in tasks, pool, nested:
        print(next(moment for moment in itertools.count() if not is_interrupted(work, moment)))
