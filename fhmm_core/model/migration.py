"""From the contents of a model file of any version to those of today's.

A group that an earlier version lacks, such as the starts, is optional and needs nothing here.
"""

from typing import Any

from fhmm_core.model.presets import DRIFTING_GAPS, REGIME_GAPS, choose_components
from fhmm_core.model.priors import Priors
from fhmm_core.model.regime_priors.ladder import Ladder
from fhmm_core.model.tuning import STORED_TUNING_NAMES

Groups = dict[str, dict[str, Any]]  # the variables of each, by their names


def migrated(attributes: dict[str, Any], groups: Groups) -> tuple[dict[str, Any], Groups]:
    version = int(attributes["format_version"])
    if "window" not in groups["posterior"]:  # it is stored only where regimes explain windows
        nothing = groups["posterior"]["sigma"][:, :, :0]
        groups = groups | {"posterior": groups["posterior"] | {"window": nothing}}
    if version < 6:
        attributes = attributes | {"training_drivers": 0}
    if version < 5 and "tuning" in groups:  # a value that came later is without effect at 0
        first = "accepted_share" if version < 2 else "relative_speed_gain_per_s"
        added = dict.fromkeys(STORED_TUNING_NAMES[STORED_TUNING_NAMES.index(first) :], 0.0)
        groups = groups | {"tuning": added | groups["tuning"]}
    if version < 5:
        attributes = attributes | {"driver": '{"values": {}, "adjusted": [], "tuning": null}'}
    if version < 4:  # the driver then went with the prior on the regimes
        priors = Priors.model_validate_json(attributes["priors"])
        components = choose_components(str(attributes["preset"]), priors)
        driver = REGIME_GAPS if components.regime_prior is Ladder else DRIFTING_GAPS
        attributes = attributes | {"components": components._replace(driver=driver).to_json()}
    return attributes, groups
