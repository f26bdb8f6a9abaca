"""What a row of the table of detectors holds."""

from collections.abc import Callable
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, TypeVar

from ..._parallel.threads import Checkpoint
from ..channel import MatchedValues
from ..scalers import ScoreScaler
from ..windows import WindowScores
from .calibration import fit_block_maxima
from .lengths import LengthLimits
from .online import RecentPoints

ChannelForm = TypeVar("ChannelForm", bound=MatchedValues)


class DetectorKey(NamedTuple):
    """One detector at one window length."""

    name: str
    length: int


class ScoringTask(NamedTuple, Generic[ChannelForm]):
    """The argument of a batch function."""

    channel: ChannelForm
    length: int
    scaler: ScoreScaler | None  # of the reference; given one, ordinary scores may be left out
    checkpoint: Checkpoint


class Batch(NamedTuple):
    """How a detector scores a whole series. Its scores are like squared distances."""

    score: Callable[[ScoringTask[Any]], WindowScores | None]  # None if it has nothing to say
    lengths: Callable[[LengthLimits], list[int]]
    features: tuple[str, ...]  # scalings of `ExtremeValueScaler`; if z-scored, mean and highest
    min_score: float = 1e-8  # up to this, scores are rounding or chance, and count as all alike
    # From the reference's scores, its number of points and the minimum score. None if too few.
    fit_scaler: Callable[[WindowScores, int, float], ScoreScaler | None] = fit_block_maxima
    in_units: bool = False  # if so, one step of a coarse series raises the minimum score
    is_pointwise: bool = False  # whether it reads nothing but the `PointResiduals`
    is_matching: bool = False  # whether it reads only `MatchedValues`, and so spans a panel
    takes_highest: bool = False  # of its lengths' features, in place of their mean
    feature_prefix: str | None = None  # in place of its name, to share features with another


class Online(NamedTuple):
    """How a detector scores the window that ends at each new point. Its scores are not squared."""

    score: Callable[[RecentPoints, int], float]  # given the length; Numba compiles it
    min_scores: dict[int, float]  # by the lengths that it runs at
    features: tuple[str, ...]  # those of the online `SCALINGS` that the model weighs
    priority: int  # of those that speak for an alert, the lowest words it
    in_units: bool = False  # as in `Batch`


class Aspect(Enum):
    """What a detector sees, where that decides the wording of a whole series' anomalies."""

    LEVEL = auto()  # worded by the side of the expected value, if the points lie on one
    NOISE = auto()  # worded as noisier or calmer, by the local residuals
    RELATION = auto()  # the other channels give the expected value
    OTHER = auto()


class Detector(NamedTuple):
    """One way of looking at a channel. It may lack either of its forms."""

    batch: Batch | None
    online: Online | None
    wording: str | None  # None: "above the usual" or "below the usual", by the expected value
    aspect: Aspect = Aspect.OTHER
    view: str | None = None  # in the tables, in place of its name
