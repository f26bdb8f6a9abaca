import ctypes
import os
import shutil
import signal
import sys
import zlib
from pathlib import Path

import pytest

from .standin import Standin

# What the `test` extra adds, by the names that it is imported with.
_OPTIONAL = {
    *("cloudpickle", "dask", "distributed", "holidays", "matplotlib"),
    *("polars", "pyarrow", "sktime", "xarray"),
}


def _skip_if_optional(error):
    while error is not None:
        if isinstance(error, ModuleNotFoundError) and str(error.name).split(".")[0] in _OPTIONAL:
            pytest.skip(f"{error.name} is not installed", allow_module_level=True)
        error = error.__cause__ or error.__context__


class _Module(pytest.Module):
    def collect(self):
        try:
            return super().collect()
        except self.CollectError as error:
            _skip_if_optional(error)
            raise


def pytest_pycollect_makemodule(module_path, parent):
    """A file that imports a missing extra is skipped, and does not abort the run."""
    return _Module.from_parent(parent, path=module_path)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ImportError as error:
        _skip_if_optional(error)
        raise


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SKPALMAD_DATA"):
        pytest.skip("SKPALMAD_DATA does not name the data folder")
    return Path(os.environ["SKPALMAD_DATA"])


def _has_real_driver():
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@pytest.fixture(scope="session", autouse=True)
def _standin(tmp_path_factory):
    """None beside a real driver. Loaded first, because cuda-python looks for a driver once."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SKPALMAD_CACHE_DIR", str(tmp_path_factory.mktemp("images")))
        if _has_real_driver() or sys.platform != "linux" or not shutil.which("g++"):
            yield None
        else:
            yield Standin(tmp_path_factory.mktemp("standin"))


@pytest.fixture
def standin(_standin, request, monkeypatch):
    """The stand-in GPU, with orders, guard side and resident blocks seeded by the test's name."""
    pytest.importorskip("cuda.bindings")
    if _standin is None:
        pytest.skip("the stand-in driver needs Linux, g++ and no real driver")
    # It runs once a process, so it would add to the counts of whichever test came first.
    monkeypatch.setattr(
        "skpalmad._discords.cuda.self_check._compare_with_cpu", lambda ordinal: None
    )
    seed = zlib.crc32(request.node.name.encode())
    _standin.plug_in(seed=seed)
    _standin["guard_front"] = seed % 2
    _standin["resident"] = 3 if seed % 3 == 0 else 1
    yield _standin
    _standin["devices"] = 0
    assert _standin.leaks == 0
    assert _standin.diagnosis == ""


@pytest.fixture
def gpu(_standin, request):
    """A real GPU if there is one, and otherwise the stand-in."""
    if _standin is None and _has_real_driver():
        from skpalmad._discords.cuda.driver import check_device
        from skpalmad._discords.cuda.errors import DeviceUnavailableError

        try:
            check_device(0)
        except DeviceUnavailableError as error:
            pytest.skip(str(error))
    else:
        request.getfixturevalue("standin")


@pytest.fixture(params=["cpu", "cuda"])
def backend(request):
    if request.param == "cuda":
        request.getfixturevalue("gpu")
    return request.param


@pytest.fixture
def usual_ctrl_c():
    """A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def small_partitions(monkeypatch):
    """Lets a short Dask array have a partition for each chunk, or sixteen."""
    monkeypatch.setattr(
        "skpalmad._discords.partitioned.search.partition_size",
        lambda parts: max(parts.usual_chunk, parts.size // 16),
    )
