"""Made-up feeds whose truth is known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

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


def slowly_noisy(table):
    """As a radar that smooths its output: errors of the ordinary size that last about 0.6 s."""
    random, names = np.random.default_rng(0), ["relative_speed_mps", "gap_m"]
    white = {name: random.normal(0, SD[name], len(table)) for name in names}
    errors = {name: lfilter([0.27, 0.27], [1, -0.85], white[name]) for name in names}
    return table.assign(**{name: table[name] + errors[name] for name in names})


def braking(time_s, speed_mps=25.0, gap_m=40.0, braking_mps2=4.0):
    """The leader brakes from time 0 on, and the follower does nothing."""
    braked_s = np.clip(time_s, 0, None)
    closing = {"relative_speed_mps": braking_mps2 * braked_s}
    return steady(
        time_s, speed_mps=speed_mps, gap_m=gap_m - braking_mps2 * braked_s**2 / 2, **closing
    )


def row_by_row(stream, table):
    return pd.concat([stream.send(table.iloc[[row]]) for row in range(len(table))])
