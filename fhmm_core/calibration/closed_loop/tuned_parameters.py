"""The few parameters that are tuned, and the `Tuning` that their values stand for."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from fhmm_core.calibration.closed_loop.objective import Weights
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import no_tuning
from fhmm_core.inference.kinematics.estimator import estimate_episodes
from fhmm_core.inference.live.track import HISTORY_ROWS
from fhmm_core.model.records import Model, components_of, observation_of
from fhmm_core.model.tuning import Tuning
from fhmm_core.rollout import scores
from fhmm_core.rollout.followers import recorded_history, roughness

_LOG_SD_RANGE = (0.01, 0.5)


class TunedParameter(NamedTuple):
    """The value is searched as start * exp(step * x), where x starts at 0."""

    start: float
    step: float
    lowest: float
    highest: float
    # Whether each bound is a restraint. One that only means "none" or "all" needs no warning.
    restrains: tuple[bool, bool] = (True, True)


_UP_TO_ALL, _DOWN_TO_NONE, _NONE_TO_ALL = (True, False), (False, True), (False, False)
_WITH_DRIFTING_GAPS = {
    # Factors on every regime.
    "s0": TunedParameter(1, 0.25, 0.2, 5),
    "T": TunedParameter(1, 0.15, 0.2, 5),
    "a_max": TunedParameter(1.2, 0.3, 0.2, 5),
    "b": TunedParameter(1, 0.35, 0.2, 5),
    "sigma": TunedParameter(0.8, 0.2, 0.05, 3, _DOWN_TO_NONE),
    "memory": TunedParameter(1, 0.5, 0.05, 5, _DOWN_TO_NONE),
    # 1 keeps the regimes' differences in ln s0 and ln T, and 0 would erase them.
    "contrast": TunedParameter(0.6, 0.35, 0.25, 1, _UP_TO_ALL),
    "immediate_share": TunedParameter(0.7, 0.3, 0.1, 1, _NONE_TO_ALL),
    "relative_speed_gain_per_s": TunedParameter(0.2, 0.6, 0.005, 2, _DOWN_TO_NONE),
    # In units of the data's spread between episodes. Replayed drivers are told their first gap, so
    # the score would allow more than that; drivers in SUMO are not, and would be too unlike.
    "driver_effect": TunedParameter(0.85, 0.25, 0.01, 1, _NONE_TO_ALL),
    # In units of the data's whole spread.
    "drift": TunedParameter(0.4, 0.4, 0.01, 1, _NONE_TO_ALL),
    "drift_time_s": TunedParameter(30, 0.4, 2, 600),
}
# Regimes that set the gap were fitted to drive, so less of what they learned may be undone.
_WITH_REGIME_GAPS = _WITH_DRIFTING_GAPS | {
    "s0": TunedParameter(1, 0.25, 1 / 3, 3),
    "T": TunedParameter(0.95, 0.15, 1 / 3, 3),
    "a_max": TunedParameter(1, 0.3, 1 / 3, 3),
    "b": TunedParameter(1, 0.35, 1 / 3, 3),
    "contrast": TunedParameter(0.8, 0.35, 0.4, 1, _UP_TO_ALL),
    # In units of the recorded change of acceleration in a step.
    "sigma": TunedParameter(0.55, 0.2, 0.02, 3, _DOWN_TO_NONE),
    "driver_effect": TunedParameter(0.6, 0.25, 0.01, 1, _NONE_TO_ALL),
    "drift_time_s": TunedParameter(30, 0.4, 5, 300),
    "accepted_share": TunedParameter(0.3, 0.25, 0.02, 1, _NONE_TO_ALL),
    "noise_period_s": TunedParameter(4.6, 0.25, 1, 30),
    "noise_damping_s": TunedParameter(0.5, 0.4, 0.02, 5, _DOWN_TO_NONE),
    "noise_smoothing_s": TunedParameter(0.25, 0.5, 0.02, 3, _DOWN_TO_NONE),
    # Of the free acceleration. With less, a car could not join a motorway.
    "speed_scale_mps": TunedParameter(20, 0.15, 18, 60),
}
_WITH_FITTED_REGIMES = {
    **{name: each for name, each in _WITH_REGIME_GAPS.items() if name != "contrast"},
    "T": TunedParameter(1, 0.15, 1 / 3, 3),
    "memory": TunedParameter(1.5, 0.5, 0.1, 10, _DOWN_TO_NONE),
    "immediate_share": TunedParameter(0.9, 0.3, 0.1, 1, _NONE_TO_ALL),
}
_FACTORS = ("s0", "T", "a_max", "b")
_WAVE_WEIGHT = 450.0
_TRUSTED_SHARE = 0.95  # of the recorded histories count as smooth enough


class Tuner:
    """What is tuned where each driver's gap drifts around the usual one."""

    weights = Weights(forecasts=0.25)

    def __init__(self, model: Model, episodes: Episodes) -> None:
        self.model, self.parameters = model, _WITH_DRIFTING_GAPS
        theta, speed_mps = model.priors.theta, np.maximum(episodes.speed_mps, 0)
        self._usual = least_squares(  # the line through the recorded gaps against speed
            lambda line: np.log(episodes.gap_m / (line[0] + line[1] * speed_mps)),
            [theta.mean.s0, theta.mean.T],
            bounds=([theta.lower.s0, theta.lower.T], [theta.upper.s0, theta.upper.T]),
        )
        self._driver_means = pd.Series(scores.episode_means(self._usual.fun, episodes.offsets))

    @cached_property
    def _gap_log_sds(self) -> list[float]:
        """The spread of the gaps around that line: of all rows, and between drivers."""
        spreads = self._usual.fun.std(), self._driver_means.to_numpy().std()
        return [float(spread) for spread in np.clip(spreads, *_LOG_SD_RANGE)]

    def tuning(self, values: Mapping[str, float]) -> Tuning:
        """Tuned regimes stay within the prior's bounds."""
        model, (log_sd, between_drivers_log_sd) = self.model, self._gap_log_sds
        theta, prior = model.mean.theta, model.priors.theta
        tuned = theta.copy()
        tuned[:, 1:3] *= (model.typical_theta / theta)[:, 1:3] ** (1 - values.get("contrast", 1.0))
        tuned[:, 1:] *= [values[name] for name in _FACTORS]
        return Tuning(
            theta_factor=np.clip(tuned, prior.lower.array(), prior.upper.array()) / theta,
            sigma_factor=values["sigma"],
            memory_s=model.priors.noise.memory_s * values["memory"],
            immediate_share=values["immediate_share"],
            driver_effect_sd=values["driver_effect"] * between_drivers_log_sd,
            drift_sd=values["drift"] * log_sd,
            drift_time_s=values["drift_time_s"],
            # Not searched: a few drivers would teach it to trust one row too far.
            observation_sd=values.get("observation", 1.0) * log_sd,
            usual_standing_gap_m=float(self._usual.x[0]),
            usual_headway_s=float(self._usual.x[1]),
            relative_speed_gain_per_s=values["relative_speed_gain_per_s"],
        )


class _RegimeGapTuner(Tuner):
    """What is tuned where the regimes set the gap, and the noise is smooth."""

    weights = Weights(forecasts=1.0)  # only forecasts show the course of the noise

    def __init__(self, model: Model, episodes: Episodes) -> None:
        super().__init__(model, episodes)
        self.parameters = _WITH_REGIME_GAPS
        if len(set(episodes.drivers)) > 1:
            self._driver_means = self._driver_means.groupby(list(episodes.drivers)).mean()
        change_mps = scores.roughness(episodes.speed_mps, episodes.offsets, 2).mean()
        self._step_change_mps2 = float(change_mps / episodes.step_s)
        estimated = estimate_episodes(episodes, learns=observation_of(model).learns_sensor)[0]
        histories = recorded_history(estimated, np.arange(0, episodes.rows, HISTORY_ROWS))
        rough = [roughness(histories[trial, :]) for trial in range(len(histories))]
        self._trusted_roughness = float(np.nanquantile(rough, _TRUSTED_SHARE))

    def tuning(self, values: Mapping[str, float]) -> Tuning:
        names = "accepted_share", "noise_period_s", "noise_damping_s", "noise_smoothing_s"
        noise_mps2, tuning = values["sigma"] * self._step_change_mps2, super().tuning(values)
        return tuning._replace(
            sigma_factor=noise_mps2 / float(self.model.mean.sigma.mean()),
            trusted_roughness=self._trusted_roughness,
            **{name: values[name] for name in names},
        )


class _FittedRegimeTuner(_RegimeGapTuner):
    """What is tuned where the regimes were fitted by driving them.

    The error of the gap hardly tells whether a wave grows or dies. So without platoons, the size of
    each follower's waves must be right to about a per cent, and less of the fit may be undone.
    Two changes would suit that measure and still spoil the waves. So s0 shares the factor on T, and
    the lag keeps the mean delay that was fitted, whatever its memory, which also shapes the noise.
    """

    def __init__(self, model: Model, episodes: Episodes, has_platoons: bool) -> None:
        super().__init__(model, episodes)
        self.parameters = _WITH_FITTED_REGIMES
        self._delayed_share = 1 - no_tuning(model).immediate_share
        if not has_platoons:
            narrower = {n: self.parameters[n]._replace(lowest=1 / 2, highest=2) for n in _FACTORS}
            self.parameters = self.parameters | narrower
            del self.parameters["s0"], self.parameters["immediate_share"]
            self.weights = self.weights._replace(waves=_WAVE_WEIGHT)

    def tuning(self, values: Mapping[str, float]) -> Tuning:
        least = _WITH_FITTED_REGIMES["immediate_share"].lowest
        share = max(1 - self._delayed_share / values["memory"], least)
        return super().tuning({"s0": values["T"], "immediate_share": share, **values})


def tuner_of(model: Model, episodes: Episodes, has_platoons: bool) -> Tuner:
    if (driver := components_of(model).driver).fitted_to_drive:
        return _FittedRegimeTuner(model, episodes, has_platoons)
    return (_RegimeGapTuner if driver.regimes_set_gap else Tuner)(model, episodes)
