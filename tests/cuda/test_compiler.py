"""Real NVRTC, and the cache of its images."""

import re
import shutil
from importlib.metadata import distributions

import pytest

from benchmarks import cuda_sass
from skpalmad._discords.cuda import compiler
from skpalmad._discords.cuda.errors import DeviceError
from tests.standin import kernel_names

pytest.importorskip("cuda.bindings")


@pytest.mark.parametrize("architecture", [60, 70, 75, 80, 86, 89, 90, 100, 120])
def test_compiles_without_warnings_or_spills(architecture):
    if architecture < min(75, *compiler.supported_architectures()):
        pytest.skip("only the NVRTC of the cuda12 extra compiles for Pascal and Volta")
    image, log = cuda_sass.compiled(architecture)
    # NVRTC 12.9 gives notice that the next major version drops those two.
    log = re.sub(r"nvrtc: warning: Architectures prior to .* are deprecated.*", "", log)
    assert image.startswith(b"\x7fELF")
    assert "warning" not in log.lower()
    assert sorted(re.findall(r"Compiling entry function '(\w+)'", log)) == kernel_names()
    spills = re.findall(r"(\d+) bytes spill", log)
    assert len(spills) >= 2 * len(kernel_names())
    assert set(spills) == {"0"}


@pytest.mark.parametrize("architecture", [80, 90])
def test_instructions_in_the_tile_loop(architecture):
    if not any(distributions(name="nvidia-cuda-nvdisasm")):
        pytest.skip("nvidia-cuda-nvdisasm is not installed")
    for _, _, counts in cuda_sass.per_cell(architecture):
        assert 0 < counts["shared loads"] <= 1.5
        assert 4 <= counts["double precision"] <= 8
        assert counts["atomics"] == counts["spill loads and stores"] == 0


def test_a_compile_error_shows_the_log():
    with pytest.raises(DeviceError, match="whole number of warps"):
        compiler.compile_kernels("sm_80", 48)


@pytest.mark.parametrize("value", ["48", "1024", "big"])
def test_bad_segment_lengths(value, monkeypatch):
    monkeypatch.setenv("SKPALMAD_CUDA_SEGMENT", value)
    with pytest.raises(ValueError, match="multiple of 32 up to 512"):
        compiler.segment_length()


@pytest.fixture
def compiled(monkeypatch, tmp_path):
    """The targets compiled so far, with an empty cache and a quick imitation of NVRTC."""
    targets = []

    def compile_kernels(target, segment):
        targets.append(target)
        return f"{target} {segment}".encode(), ""

    monkeypatch.setenv("SKPALMAD_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(compiler, "compile_kernels", compile_kernels)
    return targets


def test_the_cache_is_keyed_by_all_that_shapes_an_image(compiled, monkeypatch, tmp_path):
    assert compiler.image_for(80, 512) == compiler.image_for(80, 512) == b"sm_80 512"
    assert len(compiled) == 1
    assert compiler.image_for(86, 512) == b"sm_86 512"
    assert compiler.image_for(80, 256) == b"sm_80 256"

    edited = shutil.copytree(compiler.source_folder(), tmp_path / "sources")
    (edited / "pairs.cuh").write_text("// edited")
    monkeypatch.setattr(compiler, "source_folder", lambda: edited)
    compiler.image_for(80, 512)
    assert len(compiled) == 4

    call = compiler._call
    monkeypatch.setattr(compiler, "_call", lambda n: [99, 0] if n == "nvrtcVersion" else call(n))
    compiler.image_for(80, 512)
    assert len(compiled) == len(list((tmp_path / "cache").iterdir())) == 5


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-1], lambda b: b[:-1] + b"x"])
def test_a_damaged_cache_costs_one_recompile(damage, compiled, tmp_path):
    image = compiler.image_for(80, 512)
    (path,) = (tmp_path / "cache").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert compiler.image_for(80, 512) == compiler.image_for(80, 512) == image
    assert len(compiled) == 2


def test_an_unwritable_cache_costs_a_recompile(compiled, tmp_path):
    (tmp_path / "cache").touch()
    assert compiler.image_for(80, 512) == compiler.image_for(80, 512) == b"sm_80 512"
    assert len(compiled) == 2


def test_a_future_gpu_gets_ptx(compiled):
    compiler.image_for(990, 512)
    assert compiled == [f"compute_{max(compiler.supported_architectures())}"]
