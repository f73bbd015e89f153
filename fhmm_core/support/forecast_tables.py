"""A forecast's arrays as a table's columns. The service's client needs this, and no model."""

from collections.abc import Mapping, Sequence

from fhmm_core.support.arrays import Floats


def forecast_columns(answer: Mapping[str, Floats], levels: Sequence[float]) -> dict[str, Floats]:
    """Each array is (follower, step), or has a last axis of regimes or of quantiles."""
    columns: dict[str, Floats] = {}
    for name, values in answer.items():
        if values.ndim == 2:
            names = [name]
        elif name == "regime_probabilities":
            names = [f"p_regime_{number + 1}" for number in range(values.shape[-1])]
        else:
            names = [f"{name}_q{100 * level:g}" for level in levels]
        columns |= dict(zip(names, values.reshape(-1, len(names)).T, strict=True))
    return columns
