"""Watch a running SUMO through the service: every 10 s, print how its cars are following,
and which is likeliest to come too close to its leader.

usage: watch_sumo.py [CONFIG.sumocfg [HOST:PORT]]

Start `fhmm-idm serve default` first. With no configuration, it runs the bundled motorway.
"""

import math
import sys
from collections import Counter
from importlib.resources import files
from pathlib import Path

import sumo
import traci

import fhmm_idm

MOTORWAY = files("fhmm_scenarios") / "networks/motorway/motorway.sumocfg"
LOOK_AHEAD_M, REPORT_EVERY_S, END_S, TTC_S = 200, 10, 60, 3


def sample(name: str) -> tuple[str, str, float, float, float]:
    speed_mps = traci.vehicle.getSpeed(name)
    if not (found := traci.vehicle.getLeader(name, LOOK_AHEAD_M)):
        return name, "", speed_mps, 0.0, math.inf
    leader, distance_m = found
    gap_m = distance_m + traci.vehicle.getMinGap(name)  # SUMO leaves the minGap out
    return name, leader, speed_mps, speed_mps - traci.vehicle.getSpeed(leader), gap_m


def main(configuration: str = str(MOTORWAY), address: str = "127.0.0.1:50051") -> None:
    with fhmm_idm.connect(address) as client, client.stream() as stream:
        regimes = [regime["name"] for regime in client.describe()["regimes"]]
        traci.start([str(Path(sumo.SUMO_HOME, "bin/sumo")), "-c", configuration, "--no-step-log"])
        end_s, report_s = traci.simulation.getTime() + END_S, 0.0
        while (time_s := traci.simulation.getTime()) < end_s:
            traci.simulationStep()
            rows = [sample(name) for name in traci.vehicle.getIDList()]
            names = "vehicle_id", "leader_id", "speed_mps", "relative_speed_mps", "gap_m"
            frame = {name: [row[column] for row in rows] for column, name in enumerate(names)}
            seen = stream.send_arrays(
                frame | {"time_s": time_s}, departed=traci.simulation.getArrivedIDList()
            )
            if time_s >= report_s:
                counts = Counter(seen["regime"][seen["status"] == "ok"].tolist())
                shares = "; ".join(f"{n} {regimes[r - 1]}" for r, n in sorted(counts.items()))
                print(f"{time_s:4.0f} s, {len(rows):3} cars: {shares or 'none is following'}")
                if counts:
                    ahead = stream.forecast(
                        seen["vehicle_id"][:500], leader_unknown=True, ttc_threshold_s=TTC_S
                    )
                    risk = ahead.groupby("vehicle_id").p_ttc_under_threshold.max()
                    print(
                        f"  {risk.idxmax()} has a {risk.max():.0%} chance of a TTC under {TTC_S} s"
                    )
                report_s = time_s + REPORT_EVERY_S
        traci.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
