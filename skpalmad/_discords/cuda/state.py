"""The structures of `cuda_src`, and their allocation."""

from ctypes import Structure, c_double, c_int, c_uint64, c_void_p
from typing import Any

import numpy as np

from ..join import Join, Series
from .compiler import MOST_PROBES
from .driver import Device

FIND = np.dtype("f8, i4, i4")  # score, column, padding
STANDING = np.dtype("f8, i4, i4")  # priority, start, padding
COUNTS = np.dtype(
    [(name, "u8") for name in ("cells", "start_products", "borrow_products", "overruns")]
)
LEADER = np.dtype("f8, i4, i4")  # bound, start, neighbor
REPORT = np.dtype("i4, i4, i4, i4")  # overran, is early, taken, open; then the leaders
TALLY = np.dtype("u8, u4, u4")  # reserved, finished, waiting
FORGET, GROW, RECOMPUTE = range(3)


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Windows(Structure):
    _fields_ = (
        *_fields(c_void_p, "values room mean scatter weight residual"),
        ("noise_variance", c_double),
        ("size", c_int),
    )


class State(Structure):
    _fields_ = (
        *_fields(Windows, "rows columns"),
        *_fields(
            c_void_p, "match covariance bound exact candidate neighbor has_borrowed counts floors"
        ),
        *_fields(c_double, "floor centre unit"),
        *_fields(c_int, "length slots busy restarts rank prunes"),
        *_fields(c_int, "is_self euclidean flats_match flats_missing"),
    )


class Tournament(Structure):
    _fields_ = (
        *_fields(c_void_p, "heats tally report lent"),
        ("lowest", c_double),
        *_fields(c_uint64, "launch_work block_work"),
        *_fields(c_int, "wanted most_open probed"),
        ("starts", c_int * MOST_PROBES),
    )


class Probe(Structure):
    _fields_ = (*_fields(c_int, "first stop anchor summed"), ("sums", c_void_p))


class Probes(Structure):
    _fields_ = (
        ("each", Probe * MOST_PROBES),
        ("finds", c_void_p),
        *_fields(c_int, "count blocks low high"),
    )


def new_state(device: Device, join: Join) -> State:
    rows = _new_windows(device, join.query)
    size, slots = rows.size, join.scoring.n_neighbors
    return State(
        rows=rows,
        columns=rows if join.is_self else _new_windows(device, join.reference),
        match=device.allocate(slots * size, np.int32),
        covariance=device.allocate(slots * size, np.float64),
        bound=device.allocate(size, np.float64),
        exact=device.allocate(size, np.uint8),
        candidate=device.allocate(size, np.uint8),
        neighbor=device.allocate(size, np.uint64),
        has_borrowed=device.allocate(size, np.uint8),
        counts=device.upload(np.zeros(1, COUNTS)),
        restarts=1,
        centre=join.centre,
        slots=slots,
        rank=-1,
        is_self=join.is_self,
        euclidean=join.euclidean,
        flats_match=join.scoring.flat == "match",
        flats_missing=join.scoring.flat == "ignore",
    )


def _new_windows(device: Device, series: Series) -> Windows:
    size = len(series.values)
    statistics = [device.allocate(size, np.float64) for _ in range(4)]
    values, room = device.upload(series.values), device.upload(series.room)
    return Windows(values, room, *statistics, series.noise_variance, size)
