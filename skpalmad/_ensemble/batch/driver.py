"""The ensemble's algorithm for a whole series, from top to bottom."""

import numpy as np

from ..._parameters import Execution
from ..channel import ScaledSeries
from ..combiner import margin_for
from ..detectors.base import DetectorKey
from .anomalies import Anomaly, channel_anomalies, merge_across_channels
from .evidence import Evidence, weigh_by_channel_type
from .features import batch_combiner, meta_features, point_features
from .result import EnsembleResult, build_result, heatmap_cells
from .run_detectors import ChannelModel, run_detectors
from .scaled_residuals import scaled_residuals

# Real series drift, so even a short new one has this share of the fitted one's chances.
_FEWEST_CHANCES = 0.5


def score_series(
    series: ScaledSeries,
    keys: list[DetectorKey],
    reference_models: list[ChannelModel] | None,
    false_alarm_rate: float,
    execution: Execution,
) -> tuple[EnsembleResult, list[ChannelModel]]:
    """Score, rank and flag a series with the detectors that `keys` name.

    Without `reference_models` it is its own reference. Also returns each channel's model.
    """
    # 1. Set the threshold by the number of chances for a false alarm.
    combiner, raw = batch_combiner(), series.raw
    threshold = threshold_for(series)
    min_margin = margin_for(false_alarm_rate)

    # 2. Score all channels at once. Each row later makes way for its channel's whole evidence.
    by_channel = series.multivariate.joint_contributions(raw)

    highest = np.full(series.size, np.nan)
    anomalies, cells, models = list[Anomaly](), list[np.ndarray](), []
    # 3. For each channel, fit what to expect and run every detector at each of its lengths.
    for index, scores in enumerate(run_detectors(series, keys, reference_models, execution)):
        # 4. Combine the detectors' features into the evidence against each point.
        own = combiner.evidence(point_features(scores), meta_features(scores))
        own = weigh_by_channel_type(own, series, index)
        own[np.isnan(scores.channel.x)] = np.nan
        evidence = Evidence(own + by_channel[index], by_channel[index], scaled_residuals(scores))
        if series.n_channels > 1 and not raw.is_self:
            evidence = evidence.without_lasting_states(raw.reference.shape[1])

        # 5. Cut intervals around its peaks, and explain them.
        anomalies += list(
            channel_anomalies(scores, index, evidence, threshold, min_margin, anomalies)
        )

        np.fmax(highest, evidence.total, out=highest)
        by_channel[index] = np.nan_to_num(evidence.total)
        cells += heatmap_cells(scores)
        models.append(scores.model)

    # 6. Merge the channels' anomalies, and flag those above the threshold.
    rows = merge_across_channels(anomalies, series.size, min_margin)
    return build_result(raw, rows, by_channel, highest, cells, threshold, min_margin), models


def threshold_for(series: ScaledSeries) -> float:
    """Return the evidence whose p-value is 0.05 in this series."""
    return float(batch_combiner().threshold + np.log(n_tests(series)))


def n_tests(series: ScaledSeries) -> float:
    """Count the chances of a false alarm, against those of one channel as long as the reference."""
    relative_size = series.size / series.raw.reference.shape[1]
    return series.multivariate.n_tests * max(relative_size, _FEWEST_CHANCES)
