"""A model's best single IDM as a SUMO vehicle type distribution, for use without the plugin."""

from pathlib import Path
from statistics import NormalDist
from xml.etree import ElementTree

import numpy as np

from fhmm_core.model.file import load_model
from fhmm_core.model.records import Model
from fhmm_core.support.errors import InputError
from fhmm_core.support.files import StrPath, atomic_path, require_writable

_TYPES = 9
_FORBIDDEN_IN_IDS = set(" \t\n\r|\\'\";,<>&")


def export_vtypes(model: Model | StrPath, output: StrPath, *, name: str = "fhmm_idm") -> None:
    """Write an additional file with the distribution `name`. It has no regimes and no noise.

    Its types are equally likely, and spread `minGap` and `tau` as the recorded drivers did. With
    the name DEFAULT_VEHTYPE it applies to every vehicle that names no type.
    """
    require_writable(Path(output), [] if isinstance(model, Model) else [model])
    if not name or not name.isprintable() or _FORBIDDEN_IN_IDS & set(name):
        raise InputError(f"SUMO allows no id {name!r}; use letters, digits, _ and -.")
    if (single := load_model(model).single_idm) is None:
        raise InputError("This model holds no single IDM; calibrate with --tuning-rounds above 0.")
    # The IDM's v_f gives way to the road's limit, as it does for any SUMO vehicle.
    _, standing_gap_m, headway_s, acceleration_mps2, braking_mps2 = single.theta

    root = ElementTree.Element("additional")
    distribution = ElementTree.SubElement(root, "vTypeDistribution", id=name)
    for number in range(_TYPES):
        factor = np.exp(single.gap_factor_sd * NormalDist().inv_cdf((number + 0.5) / _TYPES))
        values = {
            "minGap": standing_gap_m * factor,
            "tau": headway_s * factor,
            "accel": acceleration_mps2,
            "decel": braking_mps2,
            "emergencyDecel": 9,
            "probability": 1,
        }
        identity = {"id": f"{name}_{number + 1}", "vClass": "passenger", "carFollowModel": "IDM"}
        texts = {key: f"{value:.4g}" for key, value in values.items()}
        ElementTree.SubElement(distribution, "vType", identity | texts)
    ElementTree.indent(root, "    ")
    with atomic_path(output) as temporary:
        temporary.write_text(ElementTree.tostring(root, "unicode") + "\n", "utf-8")
