"""From the chains' records to a model: aligned, ordered, and with its agreeing chains marked."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fhmm_core.calibration.align import conventional_order, match_labels, relabel
from fhmm_core.calibration.chain import Chain
from fhmm_core.data.episodes import Episodes
from fhmm_core.diagnostics.convergence import agreeing_chains
from fhmm_core.model.presets import choose_components
from fhmm_core.model.records import Model, Parameters, SampleStatistics, TrainingData


def assemble_model(chains: Sequence[Chain]) -> Model:
    settings, episodes = chains[0].settings, chains[0].problem.data
    draws = min(chain.draws for chain in chains)

    def stacked(name: str) -> Any:
        return np.stack([chain.records[name][:draws] for chain in chains])

    posterior = Parameters(*map(stacked, Parameters._fields))
    statistics = SampleStatistics(*map(stacked, SampleStatistics._fields))
    best = int(statistics.log_likelihood.mean(axis=1).argmax())
    regime, scenario = np.divmod(stacked("probe_state"), settings.scenarios)
    relabel(
        posterior,
        statistics,
        match_labels(regime, settings.regimes, best),
        match_labels(scenario, settings.scenarios, best),
    )
    if (steps := round(chains[0].problem.episodes.step_s / episodes.step_s)) > 1:
        # From the sampler's interval to the model's step, with the same mean stays.
        posterior.transition[...] /= steps
        posterior.transition[...] += (1 - 1 / steps) * np.eye(posterior.initial.shape[-1])
    model = Model(
        posterior=posterior,
        statistics=statistics,
        kept=np.arange(len(chains)) == best,
        step_s=episodes.step_s,
        preset=settings.preset,
        priors=settings.priors,
        seed=settings.seed,
        burn_in=settings.burn_in,
        interrupted=draws < settings.draws,
        training=describe_training(episodes),
        starts=choose_components(settings.preset, settings.priors).driver.starts,
    )
    model = replace(model, kept=agreeing_chains(model, best))
    relabel(posterior, statistics, *conventional_order(model))
    return replace(model)  # without the means that were cached under the old numbers


def describe_training(episodes: Episodes) -> TrainingData:
    lowest, median, highest = np.quantile(episodes.situation, [0, 0.5, 1], axis=1)
    fingerprints = tuple(episodes.fingerprints())
    return TrainingData(episodes.digest(), fingerprints, episodes.rows, lowest, median, highest)
