"""What must hold of a model read from a file. Compiled kernels trust all of it unchecked."""

from operator import le

import numpy as np

from fhmm_core.data.episodes import STEP_RANGE_S
from fhmm_core.model.records import LEAST_DRAWS, MAX_LABELS, Model


def check_model(model: Model) -> None:
    """Raise a ValueError that names the first thing wrong."""
    posterior, regimes, scenarios = model.posterior, model.regimes, model.scenarios
    require(1 <= regimes <= MAX_LABELS and 1 <= scenarios <= MAX_LABELS, "too many states")
    require(posterior.sigma.shape[1] >= LEAST_DRAWS, "too few draws")
    require(bool(model.kept.any()), "no chain is kept")
    require(STEP_RANGE_S[0] <= model.step_s <= STEP_RANGE_S[1], "its time step is out of range")

    arrays = posterior._asdict() | model.statistics._asdict()
    for name, values in arrays.items():
        require(bool(np.isfinite(values).all()), f"{name} is not finite")
    for name in ("theta", "sigma"):
        require(bool((arrays[name] > 0).all()), f"{name} is not positive")
    for name in ("transition", "initial", "state_share"):
        proper = (arrays[name] >= 0).all() and np.allclose(arrays[name].sum(axis=-1), 1, atol=1e-3)
        require(bool(proper), f"{name} does not hold probabilities")
    np.linalg.cholesky(posterior.scenario_covariance)
    if (tuning := model.tuning) is not None:
        values = np.hstack([tuning.theta_factor.ravel(), tuning[1:]])
        positive = *tuning.theta_factor.ravel(), tuning.drift_time_s, tuning.sighting_sd
        in_range = (
            bool(((values >= 0) & (values < 1e20)).all())
            and min(*positive, tuning.usual_standing_gap_m, tuning.immediate_share) > 0
            and max(tuning.immediate_share, tuning.lasting_sd, tuning.drift_sd) <= 1
            and max(tuning.noise_damping_s, tuning.noise_smoothing_s, 10 * tuning.accepted_share)
            <= 10
        )
        require(in_range, "the tuning is out of range")
    if (single := model.single_idm) is not None:
        proper = ((single.theta > 0) & (single.theta < 100)).all()
        require(bool(proper) and 0 <= single.gap_factor_sd < 3, "the single IDM is out of range")
    if (starts := model.starts) is not None:
        lowest, highest = (0, 0, 0.1, 0, 1, 0.05, 0, 0), (30, 1, 20, 1, 1e4, 20, 1e12, 1e12)
        within = all(map(le, lowest, starts)) and all(map(le, starts, highest))
        require(within, "the starts are out of range")
    if (matched := model.flow_match) is not None:
        factors = all(0.01 < factor < 100 for factor in matched[:2])
        require(factors and all(0 <= value < 1e5 for value in matched), "the match is out of range")
    if (leader := model.leader) is not None:
        within = all((np.abs(values) < 1e6).all() for values in leader)
        require(
            within and bool((leader.predictor_variance >= 0).all()),
            "the leader model is out of range",
        )


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
