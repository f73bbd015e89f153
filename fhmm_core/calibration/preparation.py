"""From recordings and a preset to the problem that the chains solve.

On real recordings the likelihood alone does not find ways of driving. People do not correct small
errors of their gap, and it gains most by making every regime respond to nothing. So the ladder's
prior is made to weigh as much as a fixed share of the data. Where a pilot fit shows that the IDM
does explain the accelerations, there is no such pull to resist, and the prior is loosened.
"""

from dataclasses import replace

import numpy as np

from fhmm_core.calibration.ladder import on_the_ladder
from fhmm_core.calibration.problem import Problem
from fhmm_core.calibration.sweep import sweep
from fhmm_core.data.episodes import Episodes
from fhmm_core.inference.averages import averaged
from fhmm_core.model.priors import POSITIVE_RANGE, Priors
from fhmm_core.support.errors import warn

_STATED_FOR_S = 3600.0  # of driving; a ladder's prior is as stated up to this much
_PILOT_SWEEPS = 40
# sigma over the mean size of the averaged accelerations. Real recordings give 0.8 to 1.2.
_LOOSENED_BELOW = 0.7
_MOST_LOOSENING = 10.0


def prepare(recorded: Episodes, regimes: int, scenarios: int, priors: Priors) -> Problem:
    episodes, noise = recorded, priors.noise
    if noise.interval_s:
        episodes = averaged(recorded, noise)
        priors = priors.model_copy(update={"noise": noise.of_averages()})
        if rows := episodes.thinned(noise.interval_steps(recorded.step_s)):
            episodes = rows
        else:
            warn(
                f"No episode outlasts the {noise.interval_s:g} s over which regimes are judged, so "
                "they say little; use longer recordings, or --preset drive."
            )
    problem = replace(Problem.standardised(episodes, regimes, scenarios, priors), recorded=recorded)
    if not priors.has_ladder:
        return problem
    hours = max(problem.informative.sum() * episodes.step_s / _STATED_FOR_S, 1.0)
    firm = replace(problem, priors=_weighted(priors, hours, 1.0))
    return replace(problem, priors=_weighted(priors, hours, _loosening(firm)))


def _weighted(priors: Priors, hours: float, loosening: float) -> Priors:
    values = priors.model_dump()
    spreads, variance = values["theta"]["log_sd"], values["variance"]
    for section, name, factor in (
        *((spreads, name, loosening / hours**0.5) for name in spreads),
        (values["transition"], "weight_s", hours / loosening**2),
        (variance, "shape", hours),
        (variance, "scale", hours),
    ):
        section[name] = float(np.clip(section[name] * factor, *POSITIVE_RANGE))
    return Priors.model_validate(values)


def _loosening(problem: Problem) -> float:
    """The factor on the prior's standard deviations. It is the same for every chain and seed."""
    random = np.random.default_rng(0)
    parameters = on_the_ladder(random, problem, scatter=0.0)
    for _ in range(_PILOT_SWEEPS):
        parameters = sweep(random, problem, parameters, parameters.theta).parameters
    sizes_mps2 = np.abs(problem.episodes.acceleration_mps2[problem.informative])
    explained = (
        _LOOSENED_BELOW * sizes_mps2.sum() / max(len(sizes_mps2), 1) / parameters.sigma.mean()
    )
    return float(np.clip(explained**3, 1, _MOST_LOOSENING))
