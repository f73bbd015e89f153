"""Write docs/driver-values.md from the descriptions that `summary` and `adjust` use."""

from pathlib import Path

from fhmm_core.driving.adjusting import DESCRIBED
from fhmm_core.model.driver_parameters import DEFAULT_PARAMETERS, DESCRIPTIONS

PAGE = Path(__file__).parents[1] / "docs" / "driver-values.md"
_OPENING = """# The driver's values

<!-- Written by scripts/write_driver_values.py from the values' descriptions. -->

A model file stores these values beside its regimes. `fhmm-idm summary` shows them, and
[`adjust`](driving.md#setting-a-value-yourself) sets any of them within its range. In a meaning,
"it" is the driver.

## Those that a fit gives

| name | unit | range | meaning |
| --- | --- | --- | --- |
"""
_ASSUMED = """
## Those that are assumed

Where the range includes `off`, that takes the rule away.
[Benchmarks](benchmarks.md#what-each-rule-buys) says what then gets worse.

| name | default | range | meaning |
| --- | --- | --- | --- |
"""


def reference() -> str:
    fitted, assumed = _OPENING, _ASSUMED
    for name, each in DESCRIBED.items():
        span = f"{each.lowest:.4g} to {each.highest:g}" + ", or `off`" * (each.off is not None)
        if name in DESCRIPTIONS:
            default = f"{getattr(DEFAULT_PARAMETERS, name):g} {each.unit}".strip()
            assumed += f"| `{name}` | {default} | {span} | {each.meaning} |\n"
        else:
            fitted += f"| `{name}` | {each.unit} | {span} | {each.meaning} |\n"
    return fitted + assumed


if __name__ == "__main__":
    PAGE.write_text(reference(), "utf-8")
