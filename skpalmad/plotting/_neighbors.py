"""The best anomalies, each over its nearest neighbour."""

from typing import Any, Self

import numpy as np

from .._plan import check_integer, view_scoring
from .._search import FLAT_ROUNDING
from ._scene import ANOMALY_COLOR, SERIES_COLOR, Scene, panels, scene_of


class AnomalyNeighborsDisplay:
    """A panel for each of the best anomalies, drawn over the window that matches it best.

    Windows that were compared by shape are drawn z-normalised. Create it with `from_estimator`.

    Attributes
    ----------
    figure_ : Figure
        The figure.
    axes_ : list of Axes
        The panels, best anomaly first.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene

    @classmethod
    def from_estimator(cls, estimator: Any, X: Any = None, **options: Any) -> Self:
        """Plot the anomalies; the arguments are those of `DiscordHeatmapDisplay.from_estimator`."""
        return cls(scene_of(estimator, X)).plot(**options)

    def plot(self, ax: Any = None, *, n_anomalies: int = 3) -> Self:
        """Draw, without searching again.

        Parameters
        ----------
        ax : Axes or sequence of Axes, default=None
            One Axes to split, or one for each anomaly. By default a new figure is made.
        n_anomalies : int, default=3
            How many anomalies to show, if there are as many.

        Returns
        -------
        self
            The display.
        """
        n_anomalies = check_integer("n_anomalies", n_anomalies, 1)
        anomalies = self._scene.anomalies.head(n_anomalies)
        count = np.size(ax) if np.ndim(ax) else max(len(anomalies), 1)
        self.axes_ = panels(ax, [1] * count, (8, 0.4 + 1.9 * count), share_x=False)
        self.figure_ = self.axes_[0].figure
        for panel, anomaly in zip(self.axes_, anomalies.itertuples(), strict=False):
            self._draw(panel, anomaly)
        if anomalies.empty:
            self.axes_[0].set_title("No anomalies")
        else:
            self.axes_[0].legend(fontsize="small")
        self.axes_[-1].set_xlabel("points from the window's start")
        return self

    def _draw(self, ax: Any, anomaly: Any) -> None:
        scene, view = self._scene, getattr(anomaly, "view", None)
        own = scene.channels[anomaly.channel, anomaly.start : anomaly.end]
        other = scene.reference[anomaly.channel, anomaly.neighbor :][: anomaly.length]
        by_shape = view_scoring(view, scene.settings.scoring).metric == "znorm"
        if by_shape:
            own, other = _z_scores(own), _z_scores(other)
        ax.plot(other, color=SERIES_COLOR, linewidth=1, alpha=0.7, label="nearest neighbour")
        ax.plot(own, color=ANOMALY_COLOR, linewidth=1.4, label="anomaly")
        ax.set_ylabel("z-score" if by_shape else "value")
        details = [f"from {getattr(anomaly, 'start_time', anomaly.start)}"]
        details += [f"length {anomaly.length}", f"score {anomaly.score:.3g}"]
        details += [scene.names[anomaly.channel]] if len(scene.channels) > 1 else []
        details += [view] if view else []
        ax.set_title(f"{anomaly.rank}: " + ", ".join(details), loc="left", fontsize="medium")


def _z_scores(window: np.ndarray) -> np.ndarray:
    window = np.ldexp(window, -np.frexp(np.abs(window).max())[1])
    spread = window.std()
    return (window - window.mean()) / (spread if spread > FLAT_ROUNDING else np.inf)
