"""The structures of `cuda_src`, and their allocation."""

from ctypes import Structure, c_double, c_int, c_void_p
from typing import Any

import numpy as np

from .._search.join import Join, Series
from .driver import Device

LEADER = np.dtype("f8, i4, i4, i4, i4")  # bound, start, neighbor, exact, padding
FIND = np.dtype("f8, i4, i4")  # score, column, padding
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
        *_fields(c_void_p, "match covariance bound exact candidate neighbor floors"),
        *_fields(c_double, "floor centre unit"),
        *_fields(c_int, "length slots rank is_self euclidean flats_match flats_missing"),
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
