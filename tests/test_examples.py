"""Every example runs as a user would run it, and so does the code in the docs."""

import doctest
import json
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from skpalmad import PALMADDetector, detector, ensemble, monitor, sktime
from skpalmad._sktime import benchmark
from tests.series import dipped

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In this process, which spares the imports, unless an example needs one of its own."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")

    def run_example(name, *args, apart=False):
        command = [str(part) for part in (ROOT / "examples" / name, *args)]
        if apart:
            return subprocess.check_output([sys.executable, *command], text=True, timeout=300)
        monkeypatch.setattr(sys, "argv", command)
        runpy.run_path(command[0], run_name="__main__")
        return capsys.readouterr().out

    yield run_example
    plt.close("all")


def column(output, index, first, stop):
    return [line.split()[index] for line in output.splitlines()[first:stop]]


def test_ecg(run):
    best = run("ecg.py", apart=True).splitlines()[2]
    assert best.split()[-2:] == ["True", "True"]  # flagged, and labelled abnormal


def test_case_study(run, data, tmp_path):
    output = run("case_study.py", data / "classic" / "polyter_aud_808.csv", "--plot", "study.png")
    assert column(output, 1, 1, 4) == ["248", "90", "60"]
    assert (tmp_path / "study.png").stat().st_size > 10_000


def test_grid_search(run):
    assert run("grid_search.py").count("(100, 110)") == 3


def test_sktime_comparison(run):
    output = run("compare_in_sktime.py")
    rows = output.split("The means")[0]
    assert [rows.count(name) for name in ("PALMAD", "SubLOF", "STRAY")] == [6, 2, 2]
    assert rows.count("None") == 14  # no errors


def test_sktime_comparison_with_the_shortest_of_nab(run, data, tmp_path):
    windows = json.loads((data / "nab" / "windows.json").read_text())
    name = min(windows, key=lambda name: (data / "nab" / name).stat().st_size)
    (tmp_path / "nab").mkdir()
    shutil.copy(data / "nab" / name, tmp_path / "nab")
    (tmp_path / "nab" / "windows.json").write_text(json.dumps({name: windows[name]}))
    assert run("compare_in_sktime.py", "--data", tmp_path).count("STRAY") == 2 + 1 + 1


def test_plots(run, tmp_path):
    run("plots.py")
    assert len([path for path in tmp_path.glob("*.png") if path.stat().st_size > 10_000]) == 3


def test_dask(run):
    assert column(run("dask_cluster.py", apart=True), 2, 1, 3) == ["1", "2"]


def test_dask_array(run):
    starts = list(map(int, column(run("dask_array.py", apart=True), 1, 1, 5)))
    assert starts == pytest.approx([1_234_567 - 50] * 4, abs=60)


def test_ensemble(run, tmp_path):
    assert column(run("ensemble.py"), -1, 1, 2) == ["True"]
    assert len([path for path in tmp_path.glob("*.png") if path.stat().st_size > 10_000]) == 2


def test_fleet(run):
    output = run("fleet.py", 30)
    *alerts, counts = (line.split() for line in output.splitlines())
    assert [line[2] for line in alerts] == ["open", "resolved"] * 4
    assert [line[3:5] for line in alerts[::2]] == [line[3:5] for line in alerts[1::2]]
    causes = [["host-0007", "far"], ["host-0012", "its"], ["all", "hosts"], ["host-0030", "far"]]
    assert [line[4:6] for line in alerts[::2]] == causes
    assert counts[-4:] == ["'late':", "0,", "'ahead':", "1}"]


def test_monitor(run, tmp_path):
    assert column(run("monitor.py"), -1, 0, None) == ["True"]
    assert (tmp_path / "alerts.png").stat().st_size > 10_000


def test_stream(run, data, tmp_path):
    lines = run("stream.py", data / "nab" / "nyc_taxi.csv").splitlines()
    assert len(lines) < 20
    assert any(re.match("2015-01-2[67].*far below the usual for a ", line) for line in lines)
    assert (tmp_path / "stream.png").stat().st_size > 10_000


def test_views(run):
    starts = list(map(int, column(run("views.py"), 1, 1, 4)))
    assert sorted(starts) == pytest.approx([1500, 4550, 7550], abs=100)


@pytest.mark.parametrize(
    "module", [detector, ensemble, monitor, sktime, benchmark], ids=lambda module: module.__name__
)
def test_docstrings(module):
    results = doctest.testmod(module)
    assert results.attempted
    assert not results.failed


@pytest.mark.parametrize(
    "page", ["guide", "ensemble", "false-alarms", "stream", "fleet", "monitor", "scikit-learn"]
)
def test_code_in_the_docs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2024", periods=1000, freq="h", name="time")
    pd.DataFrame({"value": dipped(1000)}, times).to_csv("sensor.csv")
    shutil.copy("sensor.csv", "nyc_taxi.csv")
    blocks = code_blocks(f"docs/{page}.md")
    assert blocks
    exec("\n".join(blocks), {})


def code_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("error::UserWarning")
def test_each_block_of_the_readme_runs_as_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    score, search, compare, stream = names = [{} for _ in range(4)]
    for block, own in zip(code_blocks("README.md"), names, strict=True):
        exec(block, own)
    assert score["y"][score["scores"].argmax() :][:50].any()
    assert search["search"].best_params_ == {"length_range": (40, 60)}
    assert compare["benchmark"](compare["detectors"], compare["datasets"]).error.isna().all()
    assert stream["ensemble"].anomalies_.start[0] == 300
    assert stream["alerts"].start.tolist() == [900]


def test_what_the_readme_says_of_the_detectors_methods(data):
    rides = pd.read_csv(data / "nab" / "nyc_taxi.csv", parse_dates=["timestamp"])
    windows = json.loads((data / "nab" / "windows.json").read_text())["nyc_taxi.csv"]
    y = np.any([rides.timestamp.between(*window) for window in windows], axis=0)
    fitted = PALMADDetector().fit(rides)
    methods = fitted.score_samples, fitted.score_points
    assert [round(roc_auc_score(y, method(rides)), 2) for method in methods] == [0.83, 0.93]
    paths = sorted((data / "classic").glob("*.txt"))
    series = (np.array(path.read_text().split(), float) for path in paths)
    assert sum((PALMADDetector().fit_predict(x) < 0).any() for x in series) == 5


@pytest.mark.filterwarnings("ignore:X is too short to judge")
def test_the_changelogs_options_give_the_former_defaults(data):
    rides = pd.read_csv(data / "nab" / "nyc_taxi.csv", parse_dates=["timestamp"])
    windows = json.loads((data / "nab" / "windows.json").read_text())["nyc_taxi.csv"]
    y = np.any([rides.timestamp.between(*window) for window in windows], axis=0)
    former = PALMADDetector(dense=False, views=None)
    methods = former.fit(rides).score_samples, former.score_points
    assert [round(roc_auc_score(y, method(rides)), 2) for method in methods] == [0.54, 0.73]
    flagged = []
    for path in (data / "classic").glob("*.txt"):
        former.fit(x := np.array(path.read_text().split(), float))
        assert 0.97 <= round(np.mean(former.score_samples(x) == 0), 3) <= 0.999
        flagged += [path.stem] * int((former.predict(x) < 0).any())
    assert flagged == ["ECG"]


def test_the_ensemble_flags_the_five_events_of_the_taxis(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    shutil.copy(data / "nab" / "nyc_taxi.csv", tmp_path)
    names = {}
    exec(next(block for block in code_blocks("docs/ensemble.md") if "taxi" in block), names)
    flagged = pd.to_datetime(names["rides"].timestamp[names["flags"] < 0])
    windows = json.loads((data / "nab" / "windows.json").read_text())["nyc_taxi.csv"]
    assert [flagged.between(*window).any() for window in windows] == [True] * 5
    assert len(flagged) < 0.05 * len(names["rides"])
    assert (tmp_path / "taxi.png").stat().st_size > 10_000


def test_the_page_on_feedback_does_what_it_says(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    shutil.copy(data / "nab" / "nyc_taxi.csv", tmp_path)
    exec("\n".join(code_blocks("docs/feedback.md")), names := {})
    plt.close("all")
    before, after, matches = (
        names[name].start_time.dt.strftime("%m-%d").tolist()
        for name in ("before", "after", "matches")
    )
    assert (before[0], matches[0]) == ("01-26", "12-24")
    assert (len(before), after) == (14, ["01-26", "11-02", "01-01", "12-25"])
