"""The caller's rows: their times and ids, and where each of them lies in the channels."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Rows:
    """The caller's rows, with their times, ids and places in the channels.

    Channels hold one series after the other, each in the order of its times, with
    a missing value at each seam or gap.
    """

    times: pd.Index | None = None
    places: np.ndarray | None = None  # of each row in the channels; None if they are the same
    series: np.ndarray | None = None  # in a panel, the number of each row's series
    ids: np.ndarray | None = None  # of each series
    counts: np.ndarray | None = None  # without times, the integers of the index that stand for them

    def of_each_series(self) -> list[np.ndarray]:
        """Split a panel's rows by their series."""
        assert self.series is not None
        order = np.argsort(self.series, kind="stable")
        return np.split(order, np.bincount(self.series).cumsum()[:-1])

    def extents(self, size: int) -> list[slice]:
        """Return where each series lies among the `size` places of the channels."""
        if self.series is None or self.places is None:
            return [slice(0, size)]
        places = (self.places[own] for own in self.of_each_series())
        return [slice(int(own.min()), int(own.max()) + 1) for own in places]

    def places_of(self, size: int) -> np.ndarray:
        """Return each row's place among the `size` places of the channels."""
        return np.arange(size) if self.places is None else self.places

    def by_place(self) -> Self:
        """Return the rows in the order of their places: by series, and then by time."""
        if self.places is None or (np.diff(self.places) > 0).all():
            return self
        rows = np.argsort(self.places)
        fields = {name: getattr(self, name) for name in ("times", "places", "series", "counts")}
        return replace(self, **{name: v[rows] for name, v in fields.items() if v is not None})

    @property
    def id_keys(self) -> list[Any]:
        """The ids as keys of a dict, which NaN cannot be; [None] if this is no panel."""
        ids = [None] if self.ids is None else pd.Index(self.ids, tupleize_cols=False).tolist()
        return [None if name is pd.NA or name != name else name for name in ids]

    def pick(self, per_place: Any) -> Any:
        """Pick a value for each row from one for each place, along the last axis."""
        return per_place if self.places is None else per_place[..., self.places]

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the rows that lie at these places; a negative place stays as it is."""
        if self.places is None:
            return places
        rows = np.zeros(self.places.max() + 1, dtype=np.int64)
        rows[self.places] = np.arange(len(self.places))
        return np.where(places < 0, places, rows[places])

    def restate(self, table: pd.DataFrame, neighbors: "Rows | None") -> pd.DataFrame:
        """Turn a table's places into rows, and add their times and ids.

        `neighbors` are the rows that its ``neighbor`` column points to, if it has one.
        """
        first, last = self.at(table["start"].to_numpy()), self.at(table["end"].to_numpy() - 1)
        columns = {"start": np.minimum(first, last), "end": np.maximum(first, last) + 1}
        if neighbors is not None:
            columns["neighbor"] = neighbors.at(table["neighbor"].to_numpy())
        if self.times is not None:
            columns |= {"start_time": self.times[first], "end_time": self.times[last]}
        if self.series is not None and self.ids is not None:
            columns["id"] = self.ids[self.series[first]]
        columns = dict(table.items()) | columns
        names = sorted(columns, key=lambda name: name == "p_value")  # which comes last
        return pd.DataFrame({name: columns[name] for name in names}, table.index)

    def to_plain(self) -> dict[str, Any]:
        return vars(self) | {"times": pack_times(self.times)}

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        return cls(**(plain | {"times": unpack_times(plain["times"])}))


def pack_times(index: pd.Index | None) -> dict[str, Any] | None:
    """Convert times to arrays, since pandas' objects may not unpickle in later versions."""
    if index is None:
        return None
    if isinstance(index, pd.PeriodIndex):
        return {"values": index.asi8.copy(), "period": index.freqstr, "zone": None}
    zone = getattr(index, "tz", None)
    naive = index if zone is None else index.tz_convert(None)
    return {"values": naive.to_numpy(copy=True), "period": None, "zone": zone}


def unpack_times(packed: dict[str, Any] | None) -> pd.Index | None:
    """Rebuild the times that `pack_times` has converted."""
    if packed is None:
        return None
    if packed["period"] is not None:
        return pd.PeriodIndex.from_ordinals(packed["values"], freq=packed["period"])
    index = pd.Index(packed["values"])
    return index if packed["zone"] is None else index.tz_localize("UTC").tz_convert(packed["zone"])
