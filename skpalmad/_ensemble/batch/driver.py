"""The ensemble's algorithm for a whole series or a panel of them, from top to bottom."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._parallel.cluster import map_on_cluster
from ..._parameters import Execution
from ..change_limits import ChangeLimits
from ..channel import ScaledSeries
from ..combiner import margin_for
from ..scaling import Pair
from .anomalies import Anomaly, FlagRules, channel_anomalies
from .evidence import Evidence, weigh_by_channel_type
from .features import batch_combiner, meta_features, point_features, with_lone_points_filled
from .intervals import FEWEST_LISTED
from .merging import merge_across_channels, without_echoes
from .result import EnsembleResult, SeriesResult, build_result, heatmap_cells
from .run_detectors import ChannelModel, PreparedSeries, run_detectors
from .scaled_residuals import scaled_residuals

# Real series drift, so even a short new one has this share of the fitted one's chances.
_FEWEST_CHANCES = 0.5


def score_panel(
    raw: Pair,
    panel: list[PreparedSeries],
    false_alarm_rate: float,
    limits: ChangeLimits | None,
    execution: Execution,
) -> tuple[EnsembleResult, list[list[ChannelModel]]]:
    """Score, rank and flag one series or several. Also returns each one's channel models."""
    # 1. Set the threshold by the number of chances for a false alarm.
    n_listed = min(-(-2 * FEWEST_LISTED // len(panel)), FEWEST_LISTED)
    rules = FlagRules(threshold_for(panel), margin_for(false_alarm_rate), limits, n_listed)

    # 2. Score each series, on the user's cluster if there is one.
    if len(panel) == 1:
        results = [score_series(panel[0], rules, execution)]
    else:
        work = partial(score_series, rules=rules, execution=replace(execution, verbose=0))
        results = map_on_cluster(work, panel, execution.verbose, "series")

    # 7. Merge the anomalies of all channels and series, and flag those above the threshold.
    whole = SeriesResult.joined(results, [own.extent for own in panel])
    rows = merge_across_channels(whole.anomalies, raw.x.shape[1], rules.min_margin)
    return build_result(raw, rows, whole, rules), [own.models for own in results]


def score_series(prepared: PreparedSeries, rules: FlagRules, execution: Execution) -> SeriesResult:
    """Weigh the evidence against each point of one series, and find its anomalies."""
    series, raw = prepared.series, prepared.series.raw
    # 3. Score all channels at once. Each row later makes way for its channel's whole evidence.
    by_channel = series.joint_contributions()

    highest = np.full(series.size, np.nan)
    anomalies, unwanted, cells, models = list[Anomaly](), list[Anomaly](), [], []
    # 4. For each channel, fit what to expect and run every detector at each of its lengths.
    for index, scores in enumerate(run_detectors(prepared, execution)):
        # 5. Combine the detectors' features into the evidence against each point.
        meta = meta_features(scores)
        features = with_lone_points_filled(point_features(scores), meta, scores.channel.x)
        own = batch_combiner().evidence(features, meta)
        own = weigh_by_channel_type(own, series, index)
        own[np.isnan(scores.channel.x)] = np.nan
        evidence = Evidence(own + by_channel[index], by_channel[index], scaled_residuals(scores))
        if series.n_channels > 1 and not raw.is_self:
            evidence = evidence.without_lasting_states(raw.reference.shape[1])

        # 6. Cut intervals around its peaks, drop what the user does not want, and explain the rest.
        found, dropped, total = channel_anomalies(scores, index, evidence, rules, anomalies)
        anomalies, unwanted = anomalies + found, unwanted + dropped

        np.fmax(highest, total, out=highest)
        by_channel[index] = np.fmax(total, 0)
        cells.append(heatmap_cells(scores))
        models.append(scores.model)
    if unwanted and series.n_channels > 1:
        anomalies = without_echoes(anomalies, unwanted, by_channel, rules.threshold)
        highest = np.minimum(highest, by_channel.max(axis=0))
    return SeriesResult(anomalies, by_channel, highest, np.concatenate(cells), models)


def threshold_for(panel: list[PreparedSeries]) -> float:
    """Return the evidence whose p-value is 0.05 in all these series together."""
    return float(batch_combiner().threshold + np.log(sum(n_tests(own.series) for own in panel)))


def n_tests(series: ScaledSeries) -> float:
    """Count the chances of a false alarm, against those of one channel as long as the reference."""
    relative_size = series.size / series.raw.reference.shape[1]
    return series.multivariate.n_tests * max(relative_size, _FEWEST_CHANCES)
