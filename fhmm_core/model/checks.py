"""What must hold of a model read from a file. Compiled kernels trust all of it unchecked."""

import numpy as np

from fhmm_core.data.episodes import STEP_RANGE_S
from fhmm_core.model.records import LEAST_DRAWS, MAX_LABELS, Model


def check_model(model: Model) -> None:
    """Raise a ValueError that names the first thing wrong."""
    posterior, regimes, scenarios = model.posterior, model.regimes, model.scenarios
    states = regimes * scenarios
    chains, draws = posterior.sigma.shape[:2]
    require(1 <= regimes <= MAX_LABELS and 1 <= scenarios <= MAX_LABELS, "too many states")
    require(draws >= LEAST_DRAWS, "too few draws")
    require(model.kept.shape == (chains,) and bool(model.kept.any()), "no chain is kept")
    require(STEP_RANGE_S[0] <= model.step_s <= STEP_RANGE_S[1], "its time step is out of range")
    require(model.training.median.shape == (3,), "its training range has the wrong shape")

    shapes = {
        "theta": (regimes, 5),
        "sigma": (regimes,),
        "transition": (states, states),
        "initial": (states,),
        "scenario_mean": (scenarios, 3),
        "scenario_covariance": (scenarios, 3, 3),
        "log_theta_mean": (5,),
        "log_theta_covariance": (5, 5),
        "log_likelihood": (),
        "state_share": (states,),
        "theta_accepted": (),
    }
    arrays = posterior._asdict() | model.statistics._asdict()
    for name, shape in shapes.items():
        require(arrays[name].shape == (chains, draws, *shape), f"{name} has the wrong shape")
        require(bool(np.isfinite(arrays[name]).all()), f"{name} is not finite")
    for name in ("theta", "sigma"):
        require(bool((arrays[name] > 0).all()), f"{name} is not positive")
    for name in ("transition", "initial", "state_share"):
        proper = (arrays[name] >= 0).all() and np.allclose(arrays[name].sum(axis=-1), 1, atol=1e-3)
        require(bool(proper), f"{name} does not hold probabilities")
    np.linalg.cholesky(posterior.scenario_covariance)
    if (tuning := model.tuning) is not None:
        require(tuning.theta_factor.shape == (regimes, 5), "the tuning has the wrong shape")
        values = np.hstack([tuning.theta_factor.ravel(), tuning[1:]])
        positive = *tuning.theta_factor.ravel(), tuning.drift_time_s, tuning.sighting_sd
        in_range = (
            bool(((values >= 0) & (values < 1e20)).all())
            and min(*positive, tuning.usual_standing_gap_m, tuning.immediate_share) > 0
            and max(tuning.immediate_share, tuning.lasting_sd, tuning.drift_sd) <= 1
        )
        require(in_range, "the tuning is out of range")
    if (single := model.single_idm) is not None:
        proper = single.theta.shape == (5,) and ((single.theta > 0) & (single.theta < 100)).all()
        require(bool(proper) and 0 <= single.gap_factor_sd < 3, "the single IDM is out of range")


def require(holds: bool, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)
