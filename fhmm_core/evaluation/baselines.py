"""What `validate` compares: a model, and the baselines that it fits."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from fhmm_core.calibration.fit import fit_quietly
from fhmm_core.calibration.single_idm import SUMO_THETA, fit_each_idm, fit_single_idm
from fhmm_core.data.episodes import Episodes
from fhmm_core.driving.behaviour import Behaviours, build_behaviours, plain_behaviours
from fhmm_core.driving.rules import DrivingRules
from fhmm_core.evaluation.one_step import model_log_scores, plain_log_scores, plain_residual_sd
from fhmm_core.evaluation.populations import Weigher, best_weighers, scaled_copies
from fhmm_core.model.records import Model
from fhmm_core.support.arrays import Floats


class Baseline(NamedTuple):
    behaviours: Behaviours
    log_scores: Callable[[Episodes], Floats]  # (row,)
    model: Model | None = None  # whose filter starts its forecasts
    weighers: tuple[Weigher, Weigher] | None = None  # of its IDMs: whole episodes, and forecasts


def of_model(model: Model) -> Baseline:
    return Baseline(
        build_behaviours(model, DrivingRules(guard=False)),
        lambda episodes: model_log_scores(model, episodes)[0],
        model,
    )


def of_plain_idms(theta: Floats, training: Episodes) -> Baseline:
    """Each run draws one of the (driver, parameter) rows."""
    return Baseline(
        plain_behaviours(theta, training.step_s),
        partial(plain_log_scores, theta, plain_residual_sd(theta, training)),
        weighers=best_weighers(theta, training) if len(theta) > 1 else None,
    )


def baselines(
    model: Model, training: Episodes, seed: int, workers: int, one_regime: bool
) -> dict[str, Baseline]:
    """The one-regime model has the preset and priors of `model`, and is tuned if that is."""
    found = {}
    if one_regime:
        tuned = model.tuning is not None
        fitted = fit_quietly(training, model.preset, model.priors, (1, 1), seed, tuned, workers)
        found["one regime"] = of_model(fitted)
    return found | {
        "IDM population": of_plain_idms(fit_each_idm(training), training),
        "fitted IDM": of_plain_idms(scaled_copies(fit_single_idm(training)), training),
        "SUMO's default IDM": of_plain_idms(SUMO_THETA[None], training),
    }
