"""The test of the traffic in words and tables, for the terminal and the report alike."""

from typing import TYPE_CHECKING

from fhmm_idm.report.model_text import number_text

if TYPE_CHECKING:
    import pandas as pd

_PLATOON_COLUMNS = {
    "speed_mps": ("speed\nm/s", ".1f"),
    "gap_m": ("gap\nm", ".1f"),
    "oscillation_mps": ("oscill.\nm/s", ".2f"),
    "growth": ("growth\na car", "+z.0%"),
    "acceleration_mps2": ("accel.\nm/s2", ".2f"),
    "standing_share": ("stand", ".0%"),
    "conflicts_per_hour": ("conflicts\nan hour", ".1f"),
    "collision_share": ("cars\ncollide", ".1%"),
}
_RING_COLUMNS = {
    "ring_speed_mps": ("speed\nm/s", ".1f"),
    "ring_oscillation_share": ("oscillation,\nof the speed", ".0%"),
    "ring_standing_share": ("time\nstanding", ".0%"),
}
PLATOON_LEGEND = (
    "Only a head car is replayed, and the others follow each other. The error is the mean of "
    "|ln(simulated / recorded)| for speed, gap, oscillation and acceleration."
)


def has_platoons(validation: "pd.DataFrame") -> bool:
    return bool(validation.platoon_error.notna().any())


def platoon_table(validation: "pd.DataFrame") -> list[list[str]]:
    """The headers, the recording, and a row for each driver."""

    def cells(row: "pd.Series", source: str) -> list[str]:
        styles = _PLATOON_COLUMNS.items()
        return [number_text(row[f"{source}_{name}"], style) for name, (_, style) in styles]

    drivers = validation[validation.platoon_error.notna()].iterrows()
    return [
        ["", *(header for header, _ in _PLATOON_COLUMNS.values()), "error"],
        ["recorded", *cells(validation.iloc[0], "recorded"), ""],
        *([name, *cells(row, "platoon"), f"{row.platoon_error:.2f}"] for name, row in drivers),
    ]


def platoon_verdict(own: "pd.Series") -> tuple[str, str]:
    """Whether the model gives back the traffic, and the figures that say so."""
    from fhmm_core.rollout.traffic import GOOD_ERROR, TELLING_MINUTES

    answer = "Yes" if own.platoon_error <= GOOD_ERROR and not own.platoon_collision_share else "No"
    return "Too few platoons to tell" if own.platoon_minutes < TELLING_MINUTES else answer, (
        f"In {own.platoon_minutes:,.0f} minutes of driving in platoons, the model's error is "
        f"{own.platoon_error:.2f}, where up to {GOOD_ERROR} is "
        f"good. Its speeds oscillate by {own.platoon_oscillation_mps:.2f} m/s, and the recorded "
        f"ones by {own.recorded_oscillation_mps:.2f} m/s. Its cars stand for "
        f"{own.platoon_standing_share:.0%} of the time, against {own.recorded_standing_share:.0%}, "
        f"and {own.platoon_collision_share:.1%} of them collide."
    )


def ring_title() -> str:
    from fhmm_core.evaluation.platoon_measures import RING_CARS, RING_GAP_M

    return f"A standard ring, of {RING_CARS} cars with a mean gap of {RING_GAP_M:g} m"


def ring_table(validation: "pd.DataFrame") -> list[list[str]]:
    """The headers, the range of real rings, and a row for each driver."""
    from fhmm_core.evaluation.platoon_measures import REAL_OSCILLATION_SHARES, REAL_STANDING_SHARES

    real = (f"{100 * a:.0f} to {b:.0%}" for a, b in (REAL_OSCILLATION_SHARES, REAL_STANDING_SHARES))
    return [
        ["", *(header for header, _ in _RING_COLUMNS.values())],
        ["real rings", "", *real],
        *(
            [
                name,
                *(number_text(row[column], style) for column, (_, style) in _RING_COLUMNS.items()),
            ]
            for name, row in validation[validation.ring_speed_mps.notna()].iterrows()
        ),
    ]


def ring_verdict(own: "pd.Series") -> str:
    from fhmm_core.evaluation.platoon_measures import REAL_OSCILLATION_SHARES, REAL_STANDING_SHARES

    (low, high), share = REAL_OSCILLATION_SHARES, own.ring_oscillation_share
    waves = "weaker than" if share < low else "as strong as" if share <= high else "stronger than"
    verdict = f"On a standard ring, the model's waves are {waves} those of real rings"
    if own.ring_standing_share > REAL_STANDING_SHARES[1]:
        verdict += f", and its cars stand for {own.ring_standing_share:.0%} of the time"
    return f"{verdict}."
