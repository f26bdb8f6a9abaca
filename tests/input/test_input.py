"""Containers, and what goes wrong with input and parameters."""

import copy
import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from sklearn.exceptions import NotFittedError

from skpalmad import PALMADDetector, find_discords, range_discords

VALUES = np.random.default_rng(0).integers(0, 120, (200, 2)).astype(float)
GAPPED = np.where(np.arange(200)[:, None] % 90 == 40, np.nan, VALUES)
DATES = pd.date_range("2024-01-01", periods=200, freq="h")


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def as_objects(X, missing):
    return np.where(np.isnan(X), missing, X.astype(object))


CONTAINERS = {
    **{
        dtype: (VALUES, lambda X, dtype=dtype: X.astype(dtype))
        for dtype in ("int8", "int64", "uint8", "uint64", "float16", "float32", "g", ">f8", ">i4")
    },
    "bool": (VALUES // 60, lambda X: X.astype(bool)),
    "list": (GAPPED, lambda X: X.tolist()),
    "list with None": (GAPPED, lambda X: as_objects(X, None).tolist()),
    "objects with NA": (GAPPED, lambda X: pd.DataFrame(as_objects(X, pd.NA))),
    "decimals": (VALUES[:, 0], lambda x: tuple(map(Decimal, x))),
    "read-only": (GAPPED, read_only),
    "strided": (GAPPED, lambda X: X[::-1].repeat(3, axis=0)[::-3]),
    "fortran": (GAPPED, np.asfortranarray),
    "infinite": (GAPPED, lambda X: np.nan_to_num(X, nan=-np.inf)),
    "masked": (GAPPED, lambda X: np.ma.array(np.nan_to_num(X).astype(int), mask=np.isnan(X))),
    "records": (VALUES, lambda X: np.rec.fromarrays(X.T)),
    "Series": (GAPPED[:, 0], pd.Series),
    "nullable": (GAPPED, lambda X: pd.DataFrame(X).astype({0: "Int32", 1: "Float64"})),
    "nullable bool": (GAPPED[:, 0] // 60, lambda x: pd.Series(x).astype("boolean")),
    "categories": (GAPPED[:, 0], lambda x: pd.Series(x).astype("category")),
    "Arrow dtype": (GAPPED, lambda X: pd.DataFrame(X).convert_dtypes(dtype_backend="pyarrow")),
    "Arrow array": (GAPPED[:, 0], lambda x: pa.array(x, from_pandas=True)),
    "Arrow table": (GAPPED, lambda X: pa.table({"a": X[:, 0], "b": X[:, 1]})),
    "Polars": (GAPPED, lambda X: pl.DataFrame(X).fill_nan(None).cast(pl.Int16)),
    "Polars Series": (GAPPED[:, 0], lambda x: pl.Series(x).fill_nan(None).cast(pl.UInt8)),
    "Polars bool": (GAPPED // 60, lambda X: pl.DataFrame(X).fill_nan(None).cast(pl.Boolean)),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(name, backend):
    values, wrap = CONTAINERS[name]
    X = wrap(values)
    untouched = copy.deepcopy(X)
    detector = PALMADDetector((10, 11), backend=backend).fit(X)
    plain = PALMADDetector((10, 11), backend=backend).fit(values)
    pd.testing.assert_frame_equal(detector.discords_, plain.discords_)
    np.testing.assert_array_equal(detector.score_samples(X), plain.score_samples(values))
    with np.printoptions(threshold=10**6):
        assert repr(np.asarray(X)) == repr(np.asarray(untouched))


def test_memory_map(tmp_path):
    np.save(tmp_path / "x.npy", GAPPED)
    mapped = np.load(tmp_path / "x.npy", mmap_mode="r")
    pd.testing.assert_frame_equal(find_discords(mapped, (10, 11)), find_discords(GAPPED, (10, 11)))


def test_changing_the_array_after_fit_changes_nothing_stored():
    x = VALUES[:, 0].copy()
    detector = PALMADDetector((10, 11), novelty=True).fit(x)
    before = detector.score_samples(VALUES[:, 1])
    x[:] = 0
    np.testing.assert_array_equal(detector.score_samples(VALUES[:, 1]), before)


def frame(**columns):
    return pd.DataFrame({"value": VALUES[:, 0], **columns})


BAD_INPUT = {
    "only timestamps": (pd.DataFrame({"when": DATES}), "'when' holds timestamps"),
    "two time columns": (frame(when=DATES, day=DATES.date), "several.*'when', 'day'"),
    "text": (frame(site="12 kW"), "'site' holds text, such as '12 kW'.*drop"),
    "Polars text": (pl.from_pandas(frame(site="12 kW")), "'site' holds text"),
    "one word": ([*map(str, VALUES[:, 0]), "error"], "such as 'error'.*to_numeric"),
    "decimal commas": (
        pd.read_csv(io.StringIO("a;b\n" + "1;2\n1;-2,5\n" * 50), sep=";"),
        "'b' holds text, such as '-2,5'.*decimal=",
    ),
    "complex": (VALUES + 1j, "Complex data.*np.abs"),
    "sparse": (scipy.sparse.csr_array(VALUES), r"sparse.*toarray\(\)"),
    "3-D": (VALUES.reshape(2, 100, 2), "3 dimensions.*one series at a time"),
    "one row": (VALUES[:, :1].T, r"\(1, 200\).*transpose"),
    "ragged": ([[1, 2], [3]] * 50, "differ in length"),
    "empty": ([], "empty"),
    "a path": ("data.csv", "got str. Load"),
    "too short": ([1, 2, 3, 4, 5], "too short.*longer series"),
    "all missing": (np.full(100, np.nan), "Every value of X is missing"),
    "too short for the range": (VALUES[:21], "longest possible length is 10"),
}


@pytest.mark.parametrize("name", BAD_INPUT)
def test_bad_input_is_explained_and_spares_an_earlier_fit(name):
    X, message = BAD_INPUT[name]
    good = pd.DataFrame(VALUES, columns=["p", "q"])
    detector = PALMADDetector((10, 11)).fit(good)
    before = dict(vars(detector))
    with pytest.raises((ValueError, TypeError), match=message):
        detector.fit(X)
    assert vars(detector).keys() == before.keys()
    assert all(vars(detector)[name] is value for name, value in before.items())


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"length_range": (20, 10)}, r"reversed.*\(10, 20\)"),
        ({"length_range": (10.5, 20)}, "whole numbers"),
        ({"length_range": (2, 20)}, "at least 3"),
        ({"length_range": 20}, "pair"),
        ({"length_range": (10, 101)}, "longest possible length is 100"),
        ({"length_step": 0}, "length_step"),
        ({"length_step": 1.0}, "float above 1"),
        ({"top_k": 0}, "top_k must be an integer of at least 1"),
        ({"top_k": True}, "top_k"),
        ({"dense": "yes"}, "True or False"),
        ({"flat": "skip"}, "'match', 'anomalous', 'ignore'"),
        ({"contamination": 0.7}, r"\(0, 0.5\]"),
        ({"calibration": "z"}, "None, 'contrast'"),
        ({"n_neighbors": 1.5}, "n_neighbors"),
        ({"n_neighbors": 10**9}, "n_neighbors.*at most 1,000"),
        ({"n_neighbors": 500}, "n_neighbors=500 is too many.*room for"),
        ({"metric": "dtw"}, "'znorm', 'euclidean'"),
        ({"min_std": np.nan}, "min_std"),
        ({"views": ["shape", "colour"]}, "'roughness', got 'colour'"),
        ({"views": []}, "views"),
        ({"algorithm": "drag"}, "'merlin'"),
        ({"backend": "gpu"}, "'cuda'"),
        ({"device": -1}, "device"),
        ({"n_jobs": 0}, "-1 for all cores"),
    ],
    ids=str,
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        PALMADDetector(**params).fit(VALUES)


@pytest.mark.parametrize(
    ("length", "radius", "message"), [(2, 1, "length"), (10, -1, "radius"), (101, 1, "is 100")]
)
def test_bad_range_parameters(length, radius, message):
    with pytest.raises(ValueError, match=message):
        range_discords(VALUES, length, radius)


def test_scoring_checks_the_series_against_the_fit():
    detector = PALMADDetector((10, 11))
    with pytest.raises(NotFittedError):
        detector.score_samples(VALUES)
    detector.fit(VALUES)
    with pytest.raises(ValueError, match=r"1 features.*expecting 2.*same channels"):
        detector.score_samples(VALUES[:, 0])
    with pytest.raises(ValueError, match="longest possible length is 9"):
        detector.score_samples(VALUES[:9])
    with pytest.raises(ValueError, match="longest possible length is 7"):
        detector.set_params(novelty=False).fit(VALUES).score_samples(VALUES[:15])


def caught_warnings(X, **params):
    with warnings.catch_warnings(record=True, action="always") as caught:
        PALMADDetector(**params).fit(X).score_samples(X)
    assert all(warning.filename == __file__ for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (DATES[:100].append(DATES[:100]), "not sorted"),
        (DATES[:100].repeat(2), "unevenly spaced"),
        (DATES.to_period()[:100].repeat(2), "unevenly spaced"),
    ],
)
def test_an_irregular_time_index_gets_one_warning(index, message):
    (warning,) = caught_warnings(pd.DataFrame(VALUES, index=index))
    assert message in warning


@pytest.mark.parametrize("algorithm", ["auto", "merlin"])
def test_frequent_gaps_get_one_warning(algorithm, backend):
    x = VALUES[:, 0].copy()
    x[::15] = np.nan
    params = {"length_range": (12, 20), "algorithm": algorithm, "backend": backend, "dense": True}
    (warning,) = caught_warnings(x, **params)
    assert "lengths 15 to 20:" in warning


def test_a_missing_channel_is_named():
    (warning,) = caught_warnings(VALUES * [1, np.nan], length_range=(10, 11))
    assert "10 to 11 of channel 1" in warning
