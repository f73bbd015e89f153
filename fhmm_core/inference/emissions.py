"""The emission density of a state: that of its regime times that of its scenario."""

import numpy as np

from fhmm_core.data.episodes import Episodes
from fhmm_core.inference import hmm
from fhmm_core.model.observations.interface import ObservationModel
from fhmm_core.model.parameters import Parameters
from fhmm_core.model.reach import RULED_OUT, in_reach, reach_table
from fhmm_core.model.records import Model, observation_of
from fhmm_core.model.scenarios import match, scenario_table
from fhmm_core.support.arrays import Floats
from fhmm_core.support.compiled import kernel


def row_emissions(
    explained: Episodes, parameters: Parameters, observation: ObservationModel, sees_gap: bool
) -> hmm.Emissions:
    """The emissions of rows that are each one observation."""
    regime = observation.regime_log_density(explained, parameters)
    scenario = scenario_log_density(explained.situation, parameters, sees_gap)
    return hmm.scale_emissions(regime, scenario)


def model_emissions(model: Model, episodes: Episodes) -> hmm.Emissions:
    """The emissions of every model step, under the posterior mean.

    Where rows overlap, each `steps` of them together count as one observation.
    """
    observation, sees_gap = observation_of(model), model.priors.scenarios.sees_gap
    explained = observation.explained(episodes)
    regime = observation.regime_log_density(explained, model.mean) / observation.steps
    regime[~in_reach(episodes.situation, reach_table(model)[:-1])] = RULED_OUT
    scenario = scenario_log_density(explained.situation, model.mean, sees_gap) / observation.steps
    return hmm.scale_emissions(regime, scenario)


def scenario_log_density(
    situation: Floats, parameters: Parameters, sees_gap: bool = True
) -> Floats:
    """The (scenario, row) log density of the speed, relative speed and gap."""
    table = scenario_table(parameters.scenario_mean, parameters.scenario_covariance, sees_gap)
    return _scenario_log_density(situation, table)


@kernel
def _scenario_log_density(situation: Floats, shared_table: Floats) -> Floats:
    table = shared_table.copy()  # the compiler can keep a private copy in registers
    speed, relative_speed, gap = situation[0], situation[1], situation[2]
    result = np.empty((len(table), len(speed)))
    for scenario in range(len(table)):
        for row in range(len(speed)):
            found = match(speed[row], relative_speed[row], gap[row], table, scenario)
            result[scenario, row] = found.log_density
    return result
