"""Made-up feeds whose truth is known."""

import numpy as np
import pandas as pd

SD = {"speed_mps": 0.03, "relative_speed_mps": 0.1, "gap_m": 0.2, "acceleration_mps2": 0.1}


def steady(time_s, **changes):
    rows = {"speed_mps": 10.0, "relative_speed_mps": 0.0, "gap_m": 15.0, "acceleration_mps2": 0.0}
    return pd.DataFrame({"episode_id": "a", "time_s": np.atleast_1d(time_s)} | rows | changes)


def swinging(time_s):
    """A follower that copies, a second later, a leader whose speed swings every 20 s."""
    rate = np.pi / 10
    own, leaders = rate * (time_s - 1), rate * time_s
    return steady(
        time_s,
        speed_mps=10 + 1.5 * np.sin(own),
        relative_speed_mps=1.5 * (np.sin(own) - np.sin(leaders)),
        gap_m=15 + 1.5 / rate * (np.cos(own) - np.cos(leaders)),
        acceleration_mps2=1.5 * rate * np.cos(own),
    )


def noisy(table, factor=1):
    random = np.random.default_rng(0)
    errors = {name: random.normal(0, factor * sd, len(table)) for name, sd in SD.items()}
    return table.assign(**{name: table[name] + errors[name] for name in SD if name in table})
