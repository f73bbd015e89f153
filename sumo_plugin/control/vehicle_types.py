"""Which attributes of a user's vehicle types hold for a driven car. docs/sumo.md has the list."""

from typing import NamedTuple

from sumolib.miscutils import parseTime

from fhmm_core.support.errors import warn
from sumo_plugin.connection.input_files import vehicle_type_attributes
from sumo_plugin.control.traffic import Traffic

_HOLDING = frozenset(
    """
    accel decel emergencyDecel speedTable maxAccelProfile desAccelProfile startupDelay
    maxSpeed desiredMaxSpeed speedFactor speedDev speedFactorPremature
    length width height mass vClass emissionClass probability scale impatience
    laneChangeModel maxSpeedLat latAlignment minGapLat timeToTeleport timeToTeleportBidi
    personCapacity containerCapacity boardingDuration boardingFactor loadingDuration
    parkingBadges maneuverAngleTimes color guiShape imgFile osgFile
    """.split()  # noqa: SIM905
)
_HOLDING_FAMILIES = ("lc", "jm")  # of the lane-change and junction models
_EXCEPTIONS = frozenset({"lcOvertakeRight", "jmSigmaMinor"})  # they act on SUMO's own speed only
_COLLISION_FACTOR = "collisionMinGapFactor"


class DrivenType(NamedTuple):
    """What the drivers themselves must know, beyond what TraCI tells."""

    startup_delay_s: float
    passes_signals: bool  # it may run a red or yellow light, which SUMO decides
    min_gap_factor: float  # SUMO calls a gap under this many minGaps a collision


def holds(attribute: str) -> bool:
    in_family = attribute.startswith(_HOLDING_FAMILIES) and attribute not in _EXCEPTIONS
    return in_family or attribute in _HOLDING


class VehicleTypes:
    def __init__(self, traffic: Traffic, warned_of: set[str]) -> None:
        """`warned_of` gathers the attributes that have had their warning."""
        sumo, self._least_decel_mps2 = traffic.link.sumo, traffic.parameters.least_decel_mps2
        self._attributes, self._warned_of = vehicle_type_attributes(sumo), warned_of
        self._min_gap_factor = float(sumo.simulation.getOption("collision.mingap-factor"))
        self._default_model = sumo.simulation.getOption("default.carfollowmodel")
        self._driven: dict[str, DrivenType] = {}

    def driven(self, type_id: str, acts_seldom: bool) -> DrivenType:
        """Warn of what does not hold. `acts_seldom` is an action step longer than SUMO's step."""
        if type_id not in self._driven:
            given = self._attributes.get(type_id, {})
            lost = {name for name in given if not holds(name)} - {"actionStepLength"}
            if float(given.get("decel", "inf")) < self._least_decel_mps2:
                lost.add(f"a decel under {self._least_decel_mps2:g}")
            self._learn(type_id, lost | {"actionStepLength"} if acts_seldom else lost)
        return self._driven[type_id]

    def switched(self, type_id: str) -> DrivenType:
        """The same under SUMO's control, where all holds but what the driver sets."""
        if type_id not in self._driven:
            self._learn(type_id, {"tau", "minGap", "sigma"} & {*self._attributes.get(type_id, {})})
            model = self._attributes.get(type_id, {}).get("carFollowModel", self._default_model)
            if model != "Krauss" and "carFollowModel" not in self._warned_of:
                self._warned_of.add("carFollowModel")
                warn(
                    f"The type {type_id} drives by {model}, but the drivers' gaps were fitted for "
                    "Krauss, so its flows will differ from the model's."
                )
        return self._driven[type_id]

    def _learn(self, type_id: str, lost: set[str]) -> None:
        given, factor = self._attributes.get(type_id, {}), self._min_gap_factor
        if given.get("carFollowModel") == "Krauss":  # which is SUMO's default
            lost.discard("carFollowModel")
        if factor < 0:  # the option, which overrules the type, is not set
            factor = float(given.get(_COLLISION_FACTOR, 1))
        if factor == float(given.get(_COLLISION_FACTOR, "nan")):
            lost.discard(_COLLISION_FACTOR)
        self._warn_of(type_id, lost)
        self._driven[type_id] = DrivenType(
            startup_delay_s=parseTime(given.get("startupDelay", "0")),
            passes_signals=float(given.get("jmDriveAfterRedTime", -1)) >= 0
            or float(given.get("jmDriveAfterYellowTime", 0)) > 0,
            min_gap_factor=factor,
        )

    def _warn_of(self, type_id: str, attributes: set[str]) -> None:
        if new := sorted(attributes - self._warned_of):
            self._warned_of.update(new)
            warn(
                f"The type {type_id} sets {', '.join(new)}, which the model's drivers do not keep "
                "to: they have their own gaps, noise and timing. `fhmm-idm match` changes their "
                "gaps, and --types chooses the types that they drive."
            )
