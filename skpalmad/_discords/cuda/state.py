"""The structures of `cuda_src` as ctypes, and their allocation on the device.

Each mirrors the C structure of the same name field by field, where the fields are explained.
"""

from ctypes import Structure, c_double, c_int, c_uint64, c_void_p
from enum import IntEnum
from typing import Any

import numpy as np

from ..join import Join, Series
from .compiler import MOST_PROBES
from .driver import Device

FIND = np.dtype("f8, i4, i4")  # score, column, padding
STANDING = np.dtype("f8, i4, i4")  # priority, start, padding
COUNTS = np.dtype(
    [(name, "u8") for name in ("cells", "start_products", "match_products", "overruns")]
)
LEADER = np.dtype([("bound", "f8"), ("start", "i4"), ("neighbor", "i4")])
ANCHOR = np.dtype("i4, i4, i4, i4")  # row, summed, slid, round
FORGET, GROW, RECOMPUTE = range(3)
StepKind = IntEnum(
    "StepKind",
    "NEXT_LENGTH RESUME MEASURE_WINDOWS GROW_WINDOWS CARRY LEND BORROW PROBE MERGE_ROWS MERGE",
    start=0,
)
RUNNING, FINISHED, LAUNCH_IS_FULL, REVIEW = range(4)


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
        *_fields(c_int, "is_self is_aligned euclidean flats_match flats_missing"),
    )


class Plan(Structure):
    _fields_ = (
        *_fields(c_void_p, "lengths cuts log verified heats lent"),
        ("unit_at_length_one", c_double),
        *_fields(c_uint64, "step_work block_work least_step_work"),
        *_fields(c_int, "length_count top_k log_size most_verified"),
    )


class Step(Structure):
    _fields_ = _fields(c_int, "kind items first stop busy turns length rank restarts how")


class Probes(Structure):
    _fields_ = (
        *_fields(c_void_p, "anchors sums finds"),
        *_fields(c_int, "anchor_count round count blocks busy low high"),
        ("each", c_int * 4 * MOST_PROBES),
    )


class Search(Structure):
    _fields_ = (
        ("step", Step),
        *_fields(c_int, "unclaimed unfinished pause index taken logged verified needed is_cold"),
        *_fields(c_double, "cut guess floor top last_score"),
        *_fields(c_uint64, "cells spent review work products steps items"),
        ("tally", c_uint64 * 2),
        ("probes", Probes),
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
        is_aligned=join.is_aligned,
        euclidean=join.euclidean,
        flats_match=join.scoring.flat == "match",
        flats_missing=join.scoring.flat == "ignore",
    )


def _new_windows(device: Device, series: Series) -> Windows:
    size = len(series.values)
    statistics = [device.allocate(size, np.float64) for _ in range(4)]
    values, room = device.upload(series.values), device.upload(series.room)
    return Windows(values, room, *statistics, series.noise_variance, size)
