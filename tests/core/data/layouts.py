"""One platoon, known in closed form, written in each format."""

import numpy as np
import pandas as pd

FOOT_M = 0.3048
LENGTHS_M = np.array([4.2, 12.0, 4.8, 4.4])


def platoon(rate_hz=10, duration_s=40, cruise_mps=12):
    """Vehicle 1 leads, and 2 is a truck. Positions are those of the front bumper."""
    frame = np.arange(round(duration_s * rate_hz) + 1)
    vehicles = []
    for number, length_m in enumerate(LENGTHS_M):
        phase = 0.35 * frame / rate_hz - 0.6 * number
        vehicle = {
            "id": number + 1,
            "leader": number,
            "frame": frame + 1,
            "time": frame / rate_hz,
            "position": 200 - 26 * number + cruise_mps * frame / rate_hz + 9 * np.sin(phase),
            "speed": cruise_mps + 9 * 0.35 * np.cos(phase),
            "acceleration": -9 * 0.35**2 * np.sin(phase),
            "length": length_m,
        }
        vehicles.append(pd.DataFrame(vehicle))
    table = pd.concat(vehicles, ignore_index=True)
    for name in ("position", "speed", "length"):
        table[f"leader_{name}"] = table[name].shift(len(frame))
    table["spacing"] = table.leader_position - table.position
    return table.assign(
        gap=table.spacing - table.leader_length, dv=table.speed - table.leader_speed
    )


def followers(**settings):
    return platoon(**settings).query("leader > 0").reset_index(drop=True)


def pairs(**settings):
    table = followers(**settings)[["id", "time", "speed", "leader_speed", "gap", "acceleration"]]
    return table.rename(columns={"id": "pair"}).round(4)


def on_a_bend(positions="front", radius_m=40.0, way=1, **settings):
    """The platoon on a circle that is longer than it, by more than a leader is looked for."""
    table = platoon(**settings)
    back_m = {"front": 0, "centre": 0.5, "rear": 1}[positions] * table.length
    point = radius_m * np.exp(1j * way * (table.position - back_m).to_numpy() / radius_m)
    return table[["id", "time", "speed", "length"]].assign(x=point.real, y=point.imag)


def with_degrees(table):
    """At 48 degrees north, a degree of latitude is 111,190 m, and one of longitude 74,625 m."""
    table = table.assign(lat=48 + table.y / 111_190, lon=11 + table.x / 74_625)
    return table.drop(columns=["x", "y"])


def assert_is_platoon(episodes, copies=1, tolerance=0.02, **settings):
    truth = followers(**settings)
    assert episodes.episode_id.nunique() == 3 * copies
    elapsed_s = episodes.time_s - episodes.groupby("episode_id", observed=True).time_s.transform(
        "min"
    )
    np.testing.assert_allclose(elapsed_s, np.tile(truth.time, copies), atol=1e-4)
    for column, name in (
        ("speed_mps", "speed"),
        ("gap_m", "gap"),
        ("relative_speed_mps", "dv"),
        ("acceleration_mps2", "acceleration"),
    ):
        inner = elapsed_s.between(0.15, truth.time.max() - 0.15).to_numpy()
        errors = np.abs(episodes[column].to_numpy() - np.tile(truth[name], copies))
        assert errors[inner].max() < 2 * tolerance, column
        assert errors.mean() < tolerance, column


def highd(folder, direction, rate_hz=25, number="01"):
    table, sign = platoon(rate_hz), 1 if direction == 2 else -1
    tracks = {
        "frame": table.frame,
        "id": table.id,
        "x": table.position - table.length if direction == 2 else 900 - table.position,
        "y": 21.5,
        "width": table.length,
        "height": 1.9,
        "xVelocity": sign * table.speed,
        "yVelocity": 0.01,
        "xAcceleration": sign * table.acceleration,
        "dhw": 99.0,
        "precedingXVelocity": sign * table.leader_speed.fillna(0),
        "precedingId": table.leader,
        "followingId": (table.id + 1) % 5,
        "laneId": 3 * direction,
    }
    pd.DataFrame(tracks).round(2).to_csv(folder / f"{number}_tracks.csv", index=False)
    meta = {"id": [1, 2, 3, 4], "numFrames": 9, "class": ["Car", "Truck", "Car", "Car"]}
    meta = pd.DataFrame(meta).assign(drivingDirection=direction)
    meta.to_csv(folder / f"{number}_tracksMeta.csv", index=False)
    (folder / f"{number}_recordingMeta.csv").write_text(f"id,frameRate,month\n1,{rate_hz},9.2017\n")
    return folder / f"{number}_tracks.csv"


def ngsim(period=0, unit_m=FOOT_M, **settings):
    table = platoon(**settings)
    columns = {
        "Vehicle_ID": table.id,
        "Frame_ID": table.frame,
        "Total_Frames": table.frame.max() + period,
        "Global_Time": 1_113_433_135_300 + 900_000 * period + 100 * table.frame,
        "Local_X": 6.1,
        "Local_Y": table.position / unit_m,
        "Global_X": 6_042_842.116,
        "Global_Y": 2_133_117.662,
        "v_Length": table.length / unit_m,
        "v_Width": 6.4,
        "v_Class": np.where(table.id == 2, 3, 2),
        "v_Vel": table.speed / unit_m,
        "v_Acc": table.acceleration / unit_m,
        "Lane_ID": 2,
        "Preceding": table.leader,
        "Following": (table.id + 1) % 5,
        "Space_Headway": table.spacing.fillna(0) / unit_m,
        "Time_Headway": 0.0,
    }
    return pd.DataFrame(columns).round(3)


def openacc(mode=0, driver=None):
    table = platoon()
    wide = {"Time": 33_229 + table.time[table.id == 1].to_numpy()}
    for number, vehicle in table.groupby("id"):
        wide[f"Speed{number}"] = vehicle.speed.to_numpy()
        if number > 1:
            wide[f"IVS{number - 1}"] = vehicle.gap.to_numpy()
        if driver:
            wide[f"Driver{number}"] = driver[number - 1]
    top = f"Date,1,2,2019\nVehicle_order,A,B\nNumber_of_vehicles,4\nACC,{mode}\nDistance,\n"
    return top + pd.DataFrame(wide).to_csv(index=False)


def ultra_av():
    table = followers()
    columns = {
        "Trajectory_ID": table.id,
        "Time_Index": table.time,
        "ID_LV": -1,
        "Pos_LV": table.leader_position,
        "Speed_LV": table.leader_speed,
        "ID_FAV": 0,
        "Pos_FAV": table.position,
        "Speed_FAV": table.speed,
        "Acc_FAV": table.acceleration,
        "Space_Gap": table.gap,
        "Space_Headway": table.spacing,
        "Speed_Diff": -table.dv,
    }
    return pd.DataFrame(columns)


def fcd():
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<fcd-export>"]
    for time_s, step in platoon().groupby("time"):
        lines.append(f'<timestep time="{time_s:.2f}">')
        for car in step.itertuples():
            leader = (car.leader, car.leader_speed, car.gap) if car.leader else ("", -1, -1)
            edge, position_m = divmod(car.position, 300)
            lines.append(
                f'<vehicle id="{car.id}" type="car" speed="{car.speed:.4f}" pos="{position_m:.4f}" '
                f'lane="e{edge:.0f}_0" slope="0.00" leaderID="{leader[0]}" '
                f'leaderSpeed="{leader[1]:.4f}" leaderGap="{leader[2]:.4f}"/>'
            )
        lines.append("</timestep>")
    return "\n".join([*lines, "</fcd-export>"])
