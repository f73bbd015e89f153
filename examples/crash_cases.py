"""Turn the QUADRIS rear-end crashes into a table for `fhmm-idm study --cases`.

    python examples/crash_cases.py synthetic_scenarios.csv -o cases.csv

The data is that of Wu and others, and docs/crashes.md says where to get it. Its leader accelerates
at a_2 for tau_2 seconds, then at a_1 for tau_1 seconds, and then keeps its speed. It does not say
what the follower did, so a crash is usable only if a follower who keeps its speed would have it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

KMH_PER_MPS, STEP_S = 3.6, 0.01
WITHIN_S = 10.0  # the study `crashes` runs for 5 s more, to see what a slowed follower does
COLUMNS = ["id", "v_f_init", "d_init", "v_l_init", "a_1", "a_2", "tau_1", "tau_2"]


def crash_cases(crashes: pd.DataFrame) -> pd.DataFrame:
    """A row for each usable crash. Unless the file has weights, they count alike."""
    first_mps = crashes.v_l_init.clip(0)
    middle_mps = (first_mps + crashes.a_2 * crashes.tau_2).clip(0)
    last_mps = (middle_mps + crashes.a_1 * crashes.tau_1).clip(0)
    cases = pd.DataFrame(
        {
            "name": crashes.id,
            "weight": crashes.get("weight", 1.0),
            "speed_kmh": KMH_PER_MPS * crashes.v_f_init,
            "gap_m": crashes.d_init,
            "other_speed_kmh": KMH_PER_MPS * first_mps,
            "change_1_s": 0.0,
            "change_1_mps2": crashes.a_2.abs().clip(0.001),
            "change_1_kmh": KMH_PER_MPS * middle_mps,
            "change_2_s": crashes.tau_2,
            "change_2_mps2": crashes.a_1.abs().clip(0.001),
            "change_2_kmh": KMH_PER_MPS * last_mps,
        }
    )
    gap_m, collides = crashes.d_init.to_numpy(float).copy(), np.zeros(len(crashes), bool)
    own = {name: crashes[name].to_numpy(float) for name in COLUMNS[1:]}
    for time_s in np.arange(STEP_S / 2, WITHIN_S, STEP_S):
        leader_mps = (first_mps.to_numpy() + own["a_2"] * own["tau_2"].clip(max=time_s)).clip(0)
        leader_mps += own["a_1"] * (time_s - own["tau_2"]).clip(0, own["tau_1"])
        gap_m += (leader_mps.clip(0) - own["v_f_init"]) * STEP_S
        collides |= gap_m <= 0
    return cases[collides].round(6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("crashes", type=Path, help="synthetic_scenarios.csv")
    parser.add_argument("-o", "--output", type=Path, default=Path("cases.csv"))
    options = parser.parse_args()
    if not options.crashes.is_file() or options.crashes.resolve() == options.output.resolve():
        parser.error(f"{options.crashes} must exist, and the output needs another name.")
    crashes = pd.read_csv(options.crashes)
    if missing := [name for name in COLUMNS if name not in crashes]:
        parser.error(f"{options.crashes} lacks {', '.join(missing)}; give the synthetic crashes.")
    cases = crash_cases(crashes)
    cases.to_csv(options.output, index=False)
    print(
        f"Wrote {len(cases):,} of {len(crashes):,} crashes to {options.output}. The other "
        f"{len(crashes) - len(cases):,} are left out, since a follower who keeps its speed has no "
        f"collision within {WITHIN_S:g} s. {(crashes.v_f_init == 0).sum():,} start standing."
    )


if __name__ == "__main__":
    main()
