"""Every figure of the reports, as a function that returns a matplotlib figure or writes a GIF."""

from fhmm_idm.report.drawing.compared import (
    alternatives_compared,
    approaches_compared,
    share_curves,
)
from fhmm_idm.report.drawing.contours import speed_contour, speeds_compared
from fhmm_idm.report.drawing.conversion import conversion_check
from fhmm_idm.report.drawing.from_above import animate_run
from fhmm_idm.report.drawing.outcomes import (
    outcome_by_parameter,
    pooled_outcomes,
    safe_boundary,
    severity_distributions,
)
from fhmm_idm.report.drawing.platoons import platoon_oscillation, platoon_time_space, standard_ring
from fhmm_idm.report.drawing.posterior import (
    regimes,
    regimes_by_scenario,
    scenario_covariances,
    traces,
    transitions,
)
from fhmm_idm.report.drawing.recorded import (
    baselines,
    case_study,
    gap_bands,
    gap_timelines,
    time_space,
    timelines,
)
from fhmm_idm.report.drawing.replicated import (
    counts_compared,
    regime_map,
    replications_compared,
    speed_map,
)
from fhmm_idm.report.drawing.risk import (
    collision_maps,
    drivers_compared,
    risk_by_glance,
    risk_by_regime,
)
from fhmm_idm.report.drawing.study_run import study_run
from fhmm_idm.report.drawing.traffic import (
    fundamental_diagram,
    overrides,
    regime_shares,
    simulated_time_space,
)

__all__ = [
    "alternatives_compared", "animate_run", "approaches_compared", "baselines", "case_study",
    "collision_maps", "conversion_check", "counts_compared", "drivers_compared",
    "fundamental_diagram", "gap_bands", "gap_timelines", "outcome_by_parameter", "overrides",
    "platoon_oscillation", "platoon_time_space", "pooled_outcomes", "regime_map", "regime_shares",
    "regimes", "regimes_by_scenario", "replications_compared", "risk_by_glance", "risk_by_regime",
    "safe_boundary", "scenario_covariances", "severity_distributions", "share_curves",
    "simulated_time_space", "speed_contour", "speed_map", "speeds_compared", "standard_ring",
    "study_run", "time_space", "timelines", "traces", "transitions",
]  # fmt: skip
