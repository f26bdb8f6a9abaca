"""Ctrl-C among threads: wherever it lands, and whatever the program does about it."""

import signal
import subprocess
import sys
from pathlib import Path

import pytest

from skpalmad._parallel.threads import run_threaded

pytestmark = pytest.mark.usefixtures("usual_ctrl_c")


def steps(done, presses=1):
    """A lone task, so that it runs on the thread that gets the signal."""

    def work(task, checkpoint):
        for _ in range(presses):
            signal.raise_signal(signal.SIGINT)
        done.append("step")
        checkpoint()
        done.append("rest")

    run_threaded(work, range(1), 2)


def test_ctrl_c_at_any_moment_is_raised_and_leaves_no_thread():
    script = Path(__file__).with_name("interrupt_everywhere.py")
    moments = subprocess.check_output([sys.executable, script], text=True, timeout=120).split()
    assert [int(count) > 100 for count in moments] == [True] * 3


@pytest.mark.parametrize(("presses", "expected"), [(1, ["step"]), (2, [])])
def test_one_press_waits_for_a_checkpoint_and_two_do_not(presses, expected):
    with pytest.raises(KeyboardInterrupt):
        steps(done := [], presses)
    assert done == expected
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_handler_that_raises_nothing_stops_nothing():
    done = []
    signal.signal(signal.SIGINT, lambda *_: done.append("handled"))
    steps(done, presses=2)
    assert done == ["handled", "handled", "step", "rest"]


def test_an_ignored_signal_stays_ignored():
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    steps(done := [])
    assert done == ["step", "rest"]


def test_a_handler_keeps_its_exception_and_its_successor():
    def leave(*_):
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        sys.exit(3)

    signal.signal(signal.SIGINT, leave)
    with pytest.raises(SystemExit, match="3"):
        steps([])
    assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
