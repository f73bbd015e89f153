"""What a leader is likely to do next. Only forecasts with `leader_unknown` use it."""

from typing import NamedTuple

from fhmm_core.support.arrays import Floats

HORIZONS_S = (0.2, 0.4, 0.6, 0.8, 1.0, 1.4, 2.0, 3.0, 4.0, 5.0, 7.0, 10.0)
FEEDS = ("as_recorded", "noisy")
# MatchFactors of both speeds, and how far the gap strays from what the speeds make it.
QUANTITIES = ("leader_speed_mps", "speed_mps", "stray_gap_m")
PREDICTORS = (
    "leader_acceleration",
    "leader_jerk",
    "size_of_leader_acceleration",
    "leader_speed_over_short_mean",
    "leader_speed_over_long_mean",
    "leader_slowness",
    "acceleration",
    "jerk",
    "size_of_acceleration",
    "relative_speed",
    "log_gap_ratio",
    "usual_log_gap_ratio",
    "drift",
    "leader_acceleration_times_size",
    "leader_acceleration_times_log_gap_ratio",
    "acceleration_times_log_gap_ratio",
    "relative_speed_over_gap_ratio",
    "leader_acceleration_times_slowness",
    "leader_speed_over_short_mean_times_slowness",
    "relative_speed_times_slowness",
    "congestion",
    "leader_speed_times_congestion",
    "gap_times_congestion",
)


class LeaderModel(NamedTuple):
    """A regression for each outcome, which is a quantity at a horizon."""

    weights: Floats  # (feed, outcome, predictor)
    covariance: Floats  # (feed, outcome, outcome), of the errors of cars of the usual activity
    # (feed, predictor): how uncertain each was in the fit. The errors hold that much already.
    predictor_variance: Floats
