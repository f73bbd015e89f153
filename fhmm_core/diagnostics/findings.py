"""What to know about a fit before trusting it, in plain sentences."""

from collections.abc import Iterable, Iterator

import numpy as np

from fhmm_core.diagnostics.convergence import CONVERGED_R_HAT, ENOUGH_EFFECTIVE_DRAWS, convergence
from fhmm_core.diagnostics.learning import set_by_prior
from fhmm_core.model.idm import PARAMETERS, UNITS
from fhmm_core.model.parameters import EMPTY_SHARE
from fhmm_core.model.presets import find_preset
from fhmm_core.model.records import Model, components_of
from fhmm_core.rollout.traffic import GOOD_ERROR
from fhmm_core.support.arrays import Flags

_ENOUGH_DRIVERS = 30
_NEAR_BOUND = 0.02  # in ln theta
_PLAUSIBLE_LOWEST = np.array([5, 0.1, 0.1, 0.1, 0.1])
_PLAUSIBLE_HIGHEST = np.array([70, 30, 6, 8, 12])


def findings(model: Model) -> list[str]:
    return [*about_chains(model), *about_values(model)]


def about_values(model: Model) -> list[str]:
    if components_of(model).regime_prior.leaves_spares_empty:
        return [*_about_drivers(model), *_about_theta(model), *_about_tuning(model)]
    of_labels = [*_about_empty_labels(model), *_about_unidentified(model)]
    return [*of_labels, *_about_theta(model), *_about_tuning(model)]


def numbered(noun: str, indices: Iterable[int]) -> str:
    """Write such as "regime 2" or "chains 1, 3 and 4", counting from 1."""
    *others, last = (str(index + 1) for index in indices)
    return f"{noun}s {', '.join(others)} and {last}" if others else f"{noun} {last}"


def about_chains(model: Model) -> Iterator[str]:
    worst = convergence(model)
    if model.interrupted:
        yield (
            f"The fit was stopped after {model.posterior.sigma.shape[1]:,} draws a chain, "
            "before tuning; repeat the command with --resume to finish it."
        )
    elif find_preset(model.preset).tuning_rounds and model.single_idm is None:
        yield (
            "The model is not tuned in closed loop, so it labels as well but drives worse. Tuning "
            "needs --tuning-rounds above 0 and an episode of 8 s or more."
        )
    if len(model.kept) == 1:
        yield "One chain cannot show whether other starts find another fit; use --chains 4."
    if not model.kept.all():
        yield _disagreement(model, worst.r_hat_all_chains)
    if worst.r_hat > CONVERGED_R_HAT:
        yield (
            f"The fit has not converged: R-hat is {worst.r_hat:.3f} for {worst.r_hat_of}, above "
            f"{CONVERGED_R_HAT}; raise --burn-in and --draws."
        )
    elif worst.effective_draws < ENOUGH_EFFECTIVE_DRAWS:
        yield (
            f"There are only {worst.effective_draws:.0f} effective draws of "
            f"{worst.effective_draws_of}, so its interval is rough; raise --draws."
        )


def _disagreement(model: Model, r_hat: float) -> str:
    log_likelihood = model.statistics.log_likelihood.mean(axis=1)
    behind = ", ".join(f"{v:,.0f}" for v in log_likelihood.max() - log_likelihood[~model.kept])
    change = np.log(model.posterior.theta[~model.kept]).mean(axis=1) - np.log(model.mean.theta)
    difference = np.expm1(np.abs(change[:, model.regime_share >= EMPTY_SHARE]).max())
    return (
        f"The chains disagree (R-hat {r_hat:.2f} over all). Results use only "
        f"{numbered('chain', np.flatnonzero(model.kept))}, with the best likelihood, and not "
        f"{numbered('chain', np.flatnonzero(~model.kept))} (log-likelihood lower by {behind}; IDM "
        f"parameters up to {difference:,.0%} apart). The data allows more than one reading; fewer "
        "regimes or scenarios, or a longer --burn-in, may settle it."
    )


def _about_empty_labels(model: Model) -> Iterator[str]:
    for noun, share in (("regime", model.regime_share), ("scenario", model.scenario_share)):
        if len(empty := np.flatnonzero(share < EMPTY_SHARE)):
            yield (
                f"Empty, with under {EMPTY_SHARE:.1%} of the rows: {numbered(noun, empty)}. Their "
                f"values say little; the data supports --{noun}s {len(share) - len(empty)}."
            )


def _about_unidentified(model: Model) -> Iterator[str]:
    if (unidentified := set_by_prior(model)).any():
        yield f"Not identified by the data, and so set by the prior: {cells(unidentified)}."


def _about_drivers(model: Model) -> Iterator[str]:
    decided = components_of(model).regime_prior.counts_regimes and model.regimes > 1
    if decided and 0 < (drivers := model.training.drivers) < _ENOUGH_DRIVERS:
        yield (
            f"Too few drivers for repeatable regimes: the recordings have {drivers}, and with "
            f"under {_ENOUGH_DRIVERS} a fit to other people often finds other regimes. The model "
            "can still drive like these ones, but do not read its regimes as those of all drivers."
        )


def _about_theta(model: Model) -> Iterator[str]:
    theta, prior = model.mean.theta, model.priors.theta
    used = (model.regime_share >= EMPTY_SHARE)[:, None]
    room = np.minimum(np.log(theta / prior.lower.array()), np.log(prior.upper.array() / theta))
    if (bounded := used & (room < _NEAR_BOUND)).any():
        yield f"Held by a bound of the prior, not set by the data: {cells(bounded)}."

    excess = used * np.log(np.maximum(_PLAUSIBLE_LOWEST / theta, theta / _PLAUSIBLE_HIGHEST))
    if (excess > 0).any():
        regime, number = np.unravel_index(excess.argmax(), excess.shape)
        yield (
            f"Physically implausible: {cells(excess > 0)} ({PARAMETERS[number]} reaches "
            f"{theta[regime, number]:.3g} {UNITS[number]}). Such a fit can describe data but "
            "should not drive; the preset drive bounds these values."
        )


def _about_tuning(model: Model) -> Iterator[str]:
    if (outcome := model.tuning_outcome) is None:
        return
    if outcome.on_bounds:
        yield (
            f"Tuning ended on a bound for {', '.join(outcome.on_bounds)}. The recordings would go "
            "further, so the drivers may differ from them; check that with `fhmm-idm validate`."
        )
    if (outcome.platoon_error or 0.0) > GOOD_ERROR:
        yield (
            f"The drivers do not give back the recorded platoons: their error is "
            f"{outcome.platoon_error:.2f}, above {GOOD_ERROR}. `fhmm-idm report` shows how they "
            "differ. If the recordings mix kinds of road or of driver, fit each kind alone."
        )


def cells(marked: Flags) -> str:
    """Write (regime, parameter) flags as words."""
    return "; ".join(
        f"{name} of {numbered('regime', np.flatnonzero(column))}"
        for name, column in zip(PARAMETERS, marked.T, strict=True)
        if column.any()
    )
