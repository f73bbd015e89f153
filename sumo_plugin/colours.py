"""One colour a regime, the same everywhere."""

# Okabe and Ito's colour-blind-safe palette, then two of Paul Tol's and a grey.
REGIME_COLOURS = (
    "#D55E00", "#0072B2", "#009E73", "#E69F00", "#CC79A7",
    "#56B4E9", "#F0E442", "#332288", "#882255", "#777777",
)  # fmt: skip


def regime_rgba(regime: int) -> tuple[int, ...]:
    """Regimes count from 1."""
    return (*bytes.fromhex(REGIME_COLOURS[regime - 1][1:]), 255)
