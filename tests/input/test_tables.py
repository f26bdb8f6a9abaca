"""Tables as people have them: times in any form, missing rows, panels and misread files."""

import io
import sys
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from skpalmad import PALMADDetector, PALMADEnsemble, PALMADMonitor, find_discords, range_discords
from skpalmad._input.recording import read_to_fit
from tests import naive
from tests.series import daily, dipped

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

HOURS = pd.date_range("2024-03-01", periods=1440, freq="h")
TABLE = pd.DataFrame({"time": HOURS, "value": dipped().round(3)})
HOLED = TABLE.drop(range(400, 405))
WHOLE_SERIES = [PALMADDetector, PALMADEnsemble]
CALLS = {
    "detector": lambda X: PALMADDetector().fit(X),
    "ensemble": lambda X: PALMADEnsemble().fit(X),
    "monitor": lambda X: PALMADMonitor().fit(X),
    "find_discords": find_discords,
    "range_discords": lambda X: range_discords(X, 24, 1.0),
}


def reread(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def as_text(style):
    return TABLE.assign(time=HOURS.strftime(style))


def holds(row, point):
    return row.start <= point < row.end


TIMED = {
    "datetimes": TABLE,
    "ISO text": reread(TABLE.to_csv(index=False)),
    "day first": as_text("%d.%m.%Y %H:%M"),
    "month first": as_text("%m/%d/%Y %I:%M %p"),
    "named months": as_text("%d %b %Y %H:%M"),
    "text index": reread(TABLE.to_csv(index=False), index_col=0),
    "Arrow": TABLE.convert_dtypes(dtype_backend="pyarrow"),
    "polars": pl.from_pandas(TABLE),
    "polars text": pl.read_csv(TABLE.to_csv(index=False).encode()),
}


@pytest.mark.parametrize("name", TIMED)
def test_times_are_the_axis_and_no_channel(name):
    detector = PALMADDetector().fit(TIMED[name])
    found = detector.discords_
    pd.testing.assert_frame_equal(found.iloc[:, :8], find_discords(TABLE.value))
    assert found.start_time.tolist() == HOURS[found.start].tolist()
    assert found.end_time.tolist() == HOURS[found.end - 1].tolist()
    assert detector.feature_names_in_.tolist() == ["value"]
    assert detector.predict(TIMED[name])[903] == -1


def test_offsets_across_a_clock_change():
    times = pd.date_range("2024-03-01", periods=1440, freq="h", tz="Europe/Berlin")
    found = find_discords(reread(TABLE.assign(time=times).to_csv(index=False), index_col=0))
    assert found.start_time.tolist() == times[found.start].tolist()


def test_day_and_month_are_never_guessed():
    table = as_text("%d/%m/%Y %H:%M")[:240]
    with pytest.raises(ValueError, match=r"'time'.*cannot be told apart.*dayfirst"):
        find_discords(table)
    with pytest.warns(UserWarning, match="index of X is not used as times"):
        assert "start_time" not in find_discords(table.set_index("time"))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-01", periods=240, freq="MS") + pd.Timedelta(days=14),
        pd.date_range("1960-01-01", periods=240, freq="QS") + pd.Timedelta(days=40),
        pd.date_range("1760-01-01", periods=240, freq="YS") + pd.Timedelta(days=100),
        pd.date_range("2000-01-01", periods=240, freq="BMS"),
        pd.Index(pd.bdate_range("2024-01-01", periods=240).date),
        pd.date_range("2024-01-01", periods=240, freq="D", tz="Europe/Berlin").tz_convert("UTC"),
        pd.Index(pd.bdate_range("2024", periods=240, freq="C", weekmask="1111001").date),
        pd.Index(pd.bdate_range("2024", periods=240, freq="C", weekmask="1111110").date),
    ],
    ids=[
        *("mid-month", "quarters", "years", "first business day", "business days", "local days"),
        *("Sunday to Thursday", "Monday to Saturday"),
    ],
)
def test_calendar_spacings_are_regular_and_their_gaps_are_seen(index):
    series = pd.Series(daily(240), index)
    assert not read_to_fit(series, "warn").concerns
    places = read_to_fit(series.drop(index[101]), "skip").rows.places
    assert np.flatnonzero(np.diff(places) > 1).tolist() == [100]


@pytest.mark.filterwarnings("ignore:.*so the monitor may miss")
@pytest.mark.parametrize("offset", [pd.offsets.CustomBusinessDay, pd.offsets.CustomBusinessHour])
def test_the_holidays_of_a_custom_calendar_are_no_gaps(offset):
    holidays = ["2024-01-10", *pd.date_range("2024-06-03", "2027-06-10", freq="13D")]
    holidays += [*pd.date_range("2024-05-06", periods=9), *pd.date_range("2027-03-01", periods=20)]
    index = pd.date_range("2024-01-02 09:00", periods=900, freq=offset(holidays=holidays))
    series = pd.Series(daily(900), index)
    assert read_to_fit(series, "skip").rows.places is None
    panel = pd.Series(daily(1800), pd.MultiIndex.from_product([["a", "b"], index]))
    assert not read_to_fit(panel, "warn").concerns
    assert "missing at 1 place" in read_to_fit(panel.drop(panel.index[50]), "warn").concerns[0]
    ensemble, monitor = (k(gaps="warn").fit(series[:600]) for k in (PALMADEnsemble, PALMADMonitor))
    for first in range(600, 890, 5):
        ensemble.update(series[first : first + 5])
        monitor.update(series[first : first + 5])
    assert ensemble.n_samples_seen_ + ensemble.row_counts_["waiting"] == 890
    with pytest.warns(UserWarning, match="missing"):
        monitor.update(series[-1:].shift(200, index.freq))


@pytest.mark.parametrize("read_csv", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("ending", [",\n", ",,\n"])
def test_a_trailing_separator_adds_no_channel(read_csv, ending):
    table = read_csv(io.StringIO(TABLE.to_csv(index=False).replace("\n", ending)))
    with pytest.warns(UserWarning, match="ends in a separator, and is left out"):
        ensemble = PALMADEnsemble().fit(table)
    assert ensemble.feature_names_in_.tolist() == ["value"]
    np.testing.assert_array_equal(ensemble.score_points(table), ensemble.score_points(TABLE))


MORE_TIMED = {
    "offsets": TABLE.assign(time=HOURS.tz_localize("UTC").tz_convert("CET").astype(str)),
    "short years": as_text("%d-%b-%y %H:%M"),
    "times of day": TABLE.assign(
        time=pd.date_range("2024", periods=1440, freq="min").strftime("%H:%M")
    ),
}


@pytest.mark.parametrize("name", TIMED | MORE_TIMED)
def test_reading_never_silences_warnings(name, monkeypatch):
    """Filters belong to the whole process, so a thread may leave another's behind for good."""
    silenced, enter = [], warnings.catch_warnings.__enter__

    def entered(context):
        caller = sys._getframe(1).f_globals["__name__"]
        if caller.startswith("skpalmad") or context._record:
            silenced.append(caller)
        return enter(context)

    for call in CALLS.values():  # imports and compiles
        call(TABLE)
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        patch.setattr(warnings.catch_warnings, "__enter__", entered)
        patch.setattr(warnings, "simplefilter", lambda action, *_, **__: silenced.append(action))
        # pandas 2.2 ignores one deprecation of its own by its text, which hides nothing else.
        patch.setattr(
            warnings,
            "filterwarnings",
            lambda action, message="", **_: message or silenced.append(action),
        )
        for call in CALLS.values():
            call((TIMED | MORE_TIMED)[name])
    assert set(silenced) <= {"always"}


WARNINGS = {
    "separator after the values only": (
        reread("time,value\n" + TABLE.to_csv(index=False, header=False).replace("\n", ",\n")),
        "'value' is empty.*index_col=False",
    ),
    "epoch": (HOLED.assign(time=HOLED.index * 3600 + 1_709_251_200), "'time' looks like a time"),
    "row counter": (reread(HOLED[["value"]].to_csv()), "'Unnamed: 0'.*index_col="),
    "total": (pd.Series([*TABLE.value, TABLE.value.sum()]), "last row.*skipfooter"),
    "whole parts as index": (
        reread(TABLE.value.to_csv(index=False, sep=";", decimal=",")),
        "decimal=','",
    ),
}
ERRORS = {
    **{
        f"times alone, {name}": (X, "no values to go with them")
        for name, X in {
            "as text": TIMED["ISO text"][["time"]],
            "ambiguous": as_text("%d/%m/%Y %H:%M")[["time"]][:240],
            "in a Series": TIMED["day first"].time,
            "in Polars": TIMED["polars text"].select("time"),
            "with words": TIMED["ISO text"].assign(value="on"),
            "twice": TABLE.assign(value=HOURS + HOURS.freq),
            "with a separator": reread(TABLE.time.to_csv(index=False).replace("\n", ",\n")),
        }.items()
    },
    "decimal commas": (
        reread(TABLE.to_csv(index=False, sep=";", decimal=",")),
        "such as '2024-03-01 00:00:00;.*sep=, decimal=",
    ),
    "semicolons": (reread(TABLE.to_csv(index=False, sep=";")), "'time;value'.*00;.*sep="),
    "tabs": (reread(TABLE.to_csv(index=False, sep="\t")), r"00\\t.*sep="),
    "thousands": (
        TABLE.assign(value=(TABLE.value * 1e3).map("{:,.1f}".format)),
        r"'value'.*'10,006.0'.*thousands=",
    ),
    "title": (
        reread("Boiler 2,\n" + TABLE.to_csv(index=False)),
        "'Boiler 2'.*such as 'time'.*skiprows=",
    ),
    "long table": (pd.concat([TABLE.assign(id=k) for k in "ab"]), r'set_index\(\["id", "time"\]\)'),
    "two times": (TABLE.assign(sent=HOURS + HOURS.freq), "several.*'time', 'sent'"),
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", [*WARNINGS, *ERRORS])
def test_every_entry_point_names_the_cause_and_the_remedy(name, call):
    X, message = (WARNINGS | ERRORS)[name]
    with pytest.raises(UserWarning if name in WARNINGS else ValueError, match=message):
        CALLS[call](X)


def test_a_numeric_time_column_is_still_searched():
    with pytest.warns(UserWarning, match="looks like a time"):
        assert set(find_discords(WARNINGS["epoch"][0]).channel) == {0, 1}


def test_swapped_day_and_month_and_channels_by_time():
    swapped = pd.to_datetime(HOURS.strftime("%d/%m/%Y %H:%M"), format="mixed")
    with pytest.warns(UserWarning, match="do not sort it.*dayfirst=True"):
        find_discords(TABLE.value.set_axis(swapped))
    with pytest.raises(UserWarning, match="time runs down the rows"):
        find_discords(np.array([daily(200, seed=k) for k in range(7)]))


@pytest.mark.parametrize("estimator", WHOLE_SERIES)
def test_no_window_spans_a_gap(estimator):
    fitted = estimator(gaps="skip").fit(HOLED)
    anomalies = fitted.anomalies_
    assert holds(anomalies.iloc[0], 898)
    assert not ((anomalies.start < 400) & (anomalies.end > 400)).any()
    assert anomalies.start_time.tolist() == HOLED.time.iloc[anomalies.start].tolist()
    labels = fitted.predict(HOLED)
    assert (len(labels), labels[898], labels[400]) == (1435, -1, 1)
    assert fitted.heatmap(HOLED).shape == (len(fitted.lengths_), 1435)


def test_scores_across_a_gap_line_up_with_the_rows():
    table, x = HOLED[300:600], np.insert(HOLED.value[300:600].to_numpy(), 100, np.nan)
    detector = PALMADDetector((20, 21), dense=True, gaps="skip").fit(table)
    expected = np.delete(naive.heatmap(x, [20, 21]), 100, axis=1)
    np.testing.assert_allclose(detector.heatmap(table), expected, atol=1e-7)
    found = range_discords(table, 20, 0, gaps="skip")
    np.testing.assert_allclose(found.score, expected[0, found.start], atol=1e-7)
    rows = np.column_stack(
        [table.value.to_numpy()[at:][:20] for at in found.loc[0, ["start", "neighbor"]]]
    )
    assert found.score[0] == pytest.approx(1 - np.corrcoef(rows.T)[0, 1])


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("estimator", WHOLE_SERIES)
def test_a_panel(estimator, interleaved):
    parts = {"a": daily(1437, seed=1), "b": dipped(), "c": daily(1429, seed=2) + 5}
    panel = pd.concat(
        {k: pd.Series(x, HOURS[: len(x)]) for k, x in parts.items()}, names=["id", "time"]
    )
    panel = panel.sort_index(level="time") if interleaved else panel
    fitted = estimator().fit(panel)
    best, ids = fitted.anomalies_.iloc[0], panel.index.get_level_values("id")
    assert best.id == "b"
    assert best.start_time <= HOURS[903] <= best.end_time
    assert (ids[fitted.anomalies_.start] == ids[fitted.anomalies_.end - 1]).all()
    assert set(ids[fitted.predict(panel) < 0]) == {"b"}


def test_a_reference_too_short_to_search_against_itself():
    reference, x = daily(47, seed=1), dipped()
    detector = PALMADDetector((24, 24), novelty=True).fit(reference)
    assert detector.discords_.empty
    assert detector.score_samples(x).max() == pytest.approx(naive.profile(x, 24, reference).max())
    with pytest.warns(UserWarning, match="fitted series is too short.*threshold_"):
        assert (detector.predict(x) == 1).all()
    detector.threshold_ = 0.015
    assert detector.predict(x)[903] == -1


def test_no_clean_series_is_warned_of(data):
    arrays = [
        np.load(path)["x"] for name in ("ucr", "tsb_ad") for path in (data / name).glob("*.npz")
    ]
    arrays += [np.loadtxt(path) for path in (data / "classic").glob("*.txt")]
    tables = [pd.DataFrame({"value": x.ravel()}) for x in arrays]
    tables += [pd.read_csv(path, sep=";") for path in (data / "skab").glob("*.csv")]
    tables += [pd.read_csv(path) for path in (data / "nab").glob("*.csv")]
    assert len(tables) > 300
    with warnings.catch_warnings(action="error"):
        concerns = [concern for table in tables for concern in read_to_fit(table, "warn").concerns]
    # Some of these recordings do have missing or repeated times.
    assert [concern for concern in concerns if "time index of X" not in concern] == []


def table_with(**columns):
    times = pd.date_range("2024", periods=200, freq="h")
    return pd.DataFrame({"time": times, "v": np.random.default_rng(0).normal(size=200), **columns})


@pytest.mark.parametrize(
    "words",
    [
        "web-01",
        "10.0.0.7",
        [None] * 150 + ["3 pumps off", "checked"] + [None] * 48,
        ["ok"] * 90 + ["restarted"] + ["ok"] * 109,
    ],
    ids=["host", "address", "remarks", "status"],
)
def test_a_column_of_words_is_left_out(words):
    X = table_with(note=words)
    with pytest.warns(UserWarning, match="'note' holds text, and is left out"):
        found = PALMADDetector((8, 9)).fit(X)
    pd.testing.assert_frame_equal(
        found.discords_, PALMADDetector((8, 9)).fit(table_with()).discords_
    )
    assert len(found.score_points(table_with(note=np.nan)[:50])) == 50


@pytest.mark.parametrize(
    "cells",
    [["12 kW", "13 kW"] * 100, ["$1,200"] * 200, ["5%", "7%"] * 100, ["a"] * 100 + ["b"] * 100],
)
def test_numbers_as_text_and_ids_stay_errors(cells):
    with pytest.raises(ValueError, match="'other'"):
        PALMADDetector((8, 9)).fit(table_with(other=cells))


@pytest.mark.parametrize("row", [0, 3])
def test_a_spreadsheets_error_is_shown(row):
    X = table_with().astype({"v": str})
    X.loc[row, "v"] = "#DIV/0!"
    with pytest.raises(ValueError, match=r"'v' holds text, such as '#DIV/0!'.*na_values="):
        PALMADDetector((8, 9)).fit(X)


@pytest.mark.parametrize("style", ["%d-%b-%y", "%d.%m.%y", "%y-%b-%d %H:%M", "%a, %d %B %y"])
@pytest.mark.parametrize("year", [1970, 2005])
def test_two_digit_years(style, year):
    times = pd.date_range(str(year), periods=200)
    found = PALMADDetector((8, 8)).fit(table_with().assign(time=times.strftime(style))).discords_
    assert found.start_time.tolist() == times[found.start].tolist()


def test_day_and_year_are_never_guessed():
    times = pd.date_range("2024-03-05", periods=200, freq="h").strftime("%y-%b-%d %H:%M")
    with pytest.raises(ValueError, match=r"day and year cannot be told apart.*format="):
        PALMADDetector((8, 8)).fit(table_with().assign(time=times))


@pytest.mark.parametrize("row", [0, 700])
@pytest.mark.parametrize("style", ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%d %b %Y %I:%M %p"])
@pytest.mark.parametrize("cell", ["n/a", "2024-02-31 00:00"])
def test_the_time_that_cannot_be_read_is_shown(cell, style, row):
    X = as_text(style)
    X.loc[row, "time"] = cell
    with pytest.raises(ValueError, match=f"'time' holds text, such as '{cell}'.*na_values="):
        find_discords(X)
    with pytest.warns(UserWarning, match=f"not used as times.*'{cell}'"):
        find_discords(X.set_index("time"))


def test_money_is_not_taken_for_times():
    with pytest.raises(ValueError, match=r"'cost' holds text, such as '\$1501.26'") as caught:
        find_discords(table_with(host="web", cost="$1501.26").drop(columns="v"))
    assert "to_datetime" not in str(caught.value)


def test_text_that_is_all_numbers_is_searched():
    pd.testing.assert_frame_equal(find_discords(TABLE.astype(str)), find_discords(TABLE))


@pytest.mark.parametrize("style", ["%d.%m.%y %H:%M", "%y/%m/%d %H:%M", "%a, %B %d, %Y %I:%M:%S %p"])
@pytest.mark.parametrize("way", [1, -1])
def test_dates_are_read_alike_newest_first(style, way):
    assert read_to_fit(as_text(style)[::way], "auto").rows.times.tolist() == HOURS[::way].tolist()


@pytest.mark.parametrize("index_col", [None, 0])
@pytest.mark.parametrize("labels", [["Total"], [""], ["Total", "Mean"]])
@pytest.mark.parametrize("estimator", WHOLE_SERIES)
def test_rows_without_a_time_are_left_out(estimator, labels, index_col):
    footer = "".join(f"{label},{TABLE.value.abs().sum()}\n" for label in labels)
    X = reread(TABLE.to_csv(index=False) + footer, index_col=index_col)
    with pytest.warns(UserWarning, match="no time, first at position 1440"):
        fitted = estimator().fit(X)
    clean, columns = estimator().fit(TABLE), ["start", "end", "view"]
    pd.testing.assert_frame_equal(fitted.anomalies_[columns][:1], clean.anomalies_[columns][:1])
    assert fitted.predict(X).tolist() == [*clean.predict(TABLE), *[1] * len(labels)]


def test_a_stream_goes_on_from_a_past_with_a_total():
    with pytest.warns(UserWarning, match="no time"):
        ensemble = PALMADEnsemble().fit(reread(TABLE[:800].to_csv(index=False) + "Total,9999\n"))
    ensemble.update(TABLE[800:])
    assert ensemble.n_samples_seen_ == 1441


def test_a_dask_frame_leaves_out_a_row_without_a_time():
    dd = pytest.importorskip("dask.dataframe")
    X = reread(TABLE.to_csv(index=False) + ",9999\n", parse_dates=["time"])
    found = find_discords(dd.from_pandas(X, 3), (20, 22))
    pd.testing.assert_frame_equal(found, find_discords(TABLE, (20, 22)), check_dtype=False)
