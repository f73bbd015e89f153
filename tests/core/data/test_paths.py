"""Pairing in the plane, against closed forms and against SUMO's own leaders and gaps."""

import subprocess

import numpy as np
import pandas as pd
import pytest
from layouts import LENGTHS_M, assert_is_platoon, on_a_bend, platoon, with_degrees

from fhmm_idm import InputError, convert
from sumo_plugin.connection.process import sumo_binary

ARMS = {"n": 1j, "w": -1, "s": -1j, "e": 1}


def write_network(folder, kind):
    """Four arms of 150 m, near Bologna."""
    nodes, edges = {arm: 150 * way for arm, way in ARMS.items()}, []
    if kind == "roundabout":
        nodes |= {f"r{arm}": 18 * way for arm, way in ARMS.items()}
        for (arm, way), after in zip(ARMS.items(), [*ARMS][1:] + [*ARMS][:1], strict=True):
            arc = 18 * way * np.exp(0.5j * np.pi * np.linspace(0, 1, 10))
            shape = " ".join(f"{686_000 + p.real:.2f},{4_930_000 + p.imag:.2f}" for p in arc)
            edges.append(f'id="ring{arm}" from="r{arm}" to="r{after}" speed="8" shape="{shape}"')
    else:
        nodes["c"] = 0
    for arm in ARMS:
        middle = f"r{arm}" if kind == "roundabout" else "c"
        lanes = f'speed="13.9" numLanes="{2 if kind == "two lanes" else 1}"'
        edges.append(f'id="from{arm}" from="{arm}" to="{middle}" {lanes}')
        edges.append(f'id="to{arm}" from="{middle}" to="{arm}" {lanes}')
    place = '<location netOffset="0,0" convBoundary="0,0,1,1" origBoundary="0,0,1,1" projParameter='
    place += '"+proj=utm +zone=32 +ellps=WGS84 +datum=WGS84 +units=m +no_defs"/>'
    for name, point in nodes.items():
        signal = 'type="traffic_light"' * (name == "c")
        x, y = 686_000 + point.real, 4_930_000 + point.imag
        place += f'<node id="{name}" x="{x}" y="{y}" {signal}/>'
    (folder / "n.xml").write_text(f"<nodes>{place}</nodes>")
    (folder / "e.xml").write_text(f"<edges>{''.join(f'<edge {each}/>' for each in edges)}</edges>")
    flows = "".join(
        f'<flow id="{a}{b}" from="from{a}" to="to{b}" end="200" probability="0.04" '
        'departSpeed="max" departLane="random"/>'
        for a in ARMS
        for b in ARMS
        if a != b
    )
    (folder / "r.xml").write_text(f"<routes>{flows}</routes>")
    command = [sumo_binary("netconvert"), "-n", "n.xml", "-e", "e.xml", "--no-turnarounds"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def against_sumo(folder, kind, step_s, geographic):
    """SUMO's rows, beside what `convert` makes of their ids, times, speeds and coordinates."""
    write_network(folder, kind)
    command = f"-n net.net.xml -r r.xml --end 240 --step-length {step_s} --fcd-output fcd.csv"
    command += (
        " --no-step-log --fcd-output.max-leader-distance 150" + " --fcd-output.geo" * geographic
    )
    subprocess.run([sumo_binary("sumo"), *command.split()], cwd=folder, check=True)
    truth = pd.read_csv(folder / "fcd.csv", sep=";").dropna(subset="vehicle_id")
    truth[["timestep_time", *(f"vehicle_{n}" for n in ("id", "x", "y", "speed"))]].to_csv(
        folder / "plane.csv", sep=";", index=False
    )
    truth.columns = [name.partition("_")[2] for name in truth.columns]
    ours = convert(folder / "plane.csv", min_duration_s=0).episodes
    ours[["id", "leader"]] = ours.episode_id.str.extract("([^-]*)-([^#]*)")
    ours["time"] = ours.time_s.round(2)
    # To SUMO, a car that crosses or merges ahead is a leader too. It is on no lane of ours.
    lanes = truth.groupby("id").lane.agg(set)
    ahead = truth.set_index(["id", "time"]).lane.reindex(
        zip(truth.leaderID, truth.time, strict=True)
    )
    foe = [
        str(lane).startswith(":") and lane not in lanes[car] and car[0] != str(leader)[0]
        for car, leader, lane in zip(truth.id, truth.leaderID, ahead, strict=True)
    ]
    return truth.assign(foe=foe).merge(ours, "left", ["id", "time"])


@pytest.mark.parametrize("kind", ["roundabout", "junction", "two lanes"])
@pytest.mark.parametrize(("step_s", "geographic"), [(1, False), (0.2, True)])
def test_leaders_and_gaps_are_sumos(tmp_path, kind, step_s, geographic):
    rows = against_sumo(tmp_path, kind, step_s, geographic)
    following = rows[
        rows.leaderID.notna() & ~rows.foe & rows.leaderGap.between(0, 12 + 3 * rows.speed)
    ]
    right = following[following.leader == following.leaderID]
    assert len(right) > 0.95 * len(following) > 1000
    assert (right.gap_m - right.leaderGap).abs().quantile(0.95) < 0.3

    # A leader shares a road with its follower, so it neither crosses nor meets.
    paired = rows.dropna(subset="leader").merge(
        rows[["id", "time", "lane"]], left_on=["leader", "time"], right_on=["id", "time"]
    )
    ours, theirs = paired.id_x.str[:2], paired.leader.str[:2]
    if kind != "roundabout":
        assert ((ours.str[0] == theirs.str[0]) | (ours.str[1] == theirs.str[1])).all()
    assert not (paired.lane_y.str.startswith("from") & (ours.str[0] != theirs.str[0])).any()


@pytest.mark.parametrize("positions", ["front", "centre", "rear"])
def test_a_bend_with_oncoming_traffic(positions):
    ours, oncoming = on_a_bend(positions), on_a_bend(positions, 43.3, -1)
    table = pd.concat([ours, oncoming.assign(id=oncoming.id + 4)])
    assert_is_platoon(convert(table, positions=positions).episodes, copies=2, tolerance=0.03)


def test_a_straight_road_with_two_lanes_and_no_lane_column():
    table = (
        platoon().eval("x = position").assign(y=0.0)[["id", "time", "x", "y", "speed", "length"]]
    )
    beside = table.assign(id=table.id + 4, x=table.x + 9, y=3.5)
    assert_is_platoon(convert(pd.concat([table, beside])).episodes, copies=2)


@pytest.mark.parametrize("shape", ["long", "wide", "pairs", "named leaders"])
def test_latitude_and_longitude(shape):
    table = with_degrees(on_a_bend())
    if shape == "wide":
        table = table.pivot(index="time", columns="id")
        table = table.set_axis([f"{name}{car}" for name, car in table.columns], axis=1)
    elif shape == "pairs":
        ahead = table.assign(id=table.id + 1).add_prefix("lead_")
        table = table.merge(ahead, left_on=["id", "time"], right_on=["lead_id", "lead_time"])
        table = table.drop(columns=["lead_id", "lead_time"])
    elif shape == "named leaders":
        table["leader"] = table.id - 1
    episodes = convert(table).episodes
    early = episodes.time_s < 37  # after that the follower's path ends before its leader
    truth_m = platoon().query("leader > 0").gap.to_numpy()
    np.testing.assert_allclose(episodes.gap_m[early], truth_m[early], atol=0.05)
    np.testing.assert_allclose(episodes.gap_m, truth_m, atol=0.8)


def test_gps_loggers_with_a_file_and_a_clock_each(tmp_path):
    fine, random = with_degrees(on_a_bend(rate_hz=100)), np.random.default_rng(0)
    for run in (1, 2):
        for car, rows in fine.groupby("id"):
            rows = rows.iloc[2 * car + run :: 10].drop(columns="id")
            rows[["lat", "lon"]] += random.normal(0, 1e-6, (len(rows), 2))
            rows.to_csv(tmp_path / f"run{run}_car{car}.csv", index=False)
    episodes = convert(tmp_path).episodes
    assert set(episodes.episode_id) == {
        f"run{run}-car{car + 1}-car{car}" for run in (1, 2) for car in (1, 2, 3)
    }
    truth = platoon(100).query("id == 3")
    ours = episodes.query("episode_id == 'run2-car3-car2'")
    errors_m = ours.gap_m - np.interp(ours.time_s, truth.time, truth.gap)
    assert errors_m.abs().quantile(0.95) < 0.35


def test_receivers_that_disagree_need_a_wider_lane():
    table = with_degrees(
        pd.concat([on_a_bend(radius_m=40 + 2.5 * car).query("id == @car") for car in (1, 2)])
    )
    with pytest.raises(InputError, match="--lane-width"):
        convert(table)
    assert convert(table, lane_width_m=7).accounts[0].kept > 350


def test_a_car_that_its_receiver_puts_beside_the_lane_is_not_skipped_silently():
    table = pd.concat([on_a_bend().query("id != 2"), on_a_bend(radius_m=42.2).query("id == 2")])
    assert "--lane-width" in " ".join(convert(with_degrees(table)).accounts[0].assumed)


def test_citysim_with_its_lengths_from_head_and_tail():
    table = pd.DataFrame({"carId": platoon(30).id, "frameNum": platoon(30).frame})
    for name, positions in (("carCenter", "centre"), ("head", "front"), ("tail", "rear")):
        table[[f"{name}Xft", f"{name}Yft"]] = on_a_bend(positions, rate_hz=30)[["x", "y"]] / 0.3048
    episodes = convert(table.assign(speed=platoon(30).speed / 0.44704)).episodes
    assert_is_platoon(episodes, rate_hz=30, tolerance=0.03)


def test_ind_with_its_descriptions_and_a_pedestrian(tmp_path):
    table = on_a_bend("centre", rate_hz=25)
    walker = table.query("id == 2").assign(id=5, x=lambda t: t.x.shift(-20), length=0)
    table = pd.concat([table, walker.assign(y=walker.y.shift(-20)).dropna()])
    tracks = table.rename(columns={"id": "trackId", "x": "xCenter", "y": "yCenter"})
    tracks = tracks.assign(recordingId=7, frame=(25 * table.time).round(), lonVelocity=table.speed)
    tracks.drop(columns=["time", "speed"]).to_csv(tmp_path / "07_tracks.csv", index=False)
    meta = {"trackId": range(1, 6), "class": ["car", "truck_bus", "car", "car", "pedestrian"]}
    pd.DataFrame(meta).assign(recordingId=7, numFrames=9).to_csv(tmp_path / "07_tracksMeta.csv")
    (tmp_path / "07_recordingMeta.csv").write_text("recordingId,locationId,frameRate\n7,1,25\n")
    assert_is_platoon(convert(tmp_path).episodes, rate_hz=25, tolerance=0.03)


def test_interaction_with_its_velocity_in_two_parts():
    table = on_a_bend("centre")
    velocity = table.speed * 1j * (table.x + 1j * table.y) / 40
    table = table.assign(vx=velocity.to_numpy().real, vy=velocity.to_numpy().imag, agent_type="car")
    table = table.assign(
        track_id=table.id, timestamp_ms=1000 * table.time, frame_id=10 * table.time
    )
    table = pd.concat([table.assign(case_id=1), table.assign(case_id=2)])
    episodes = convert(table.drop(columns=["id", "time", "speed"])).episodes
    assert_is_platoon(episodes, copies=2, tolerance=0.03)


def test_pneuma_with_a_trajectory_in_each_line(tmp_path):
    lines = ["track_id; type; traveled_d; avg_speed; lat; lon; speed; lon_acc; lat_acc; time"]
    table = with_degrees(on_a_bend("centre", rate_hz=25))
    table = table.assign(kmh=3.6 * table.speed, a=platoon(25).acceleration, sideways=0.0)
    for car, rows in table.groupby("id"):
        values = rows[["lat", "lon", "kmh", "a", "sideways", "time"]].to_numpy().ravel()
        kind = "Bus" if car == 2 else "Car"
        lines.append(f"{car}; {kind}; 480; 43; " + "".join(f"{value:.8f}; " for value in values))
    (tmp_path / "d1.csv").write_text("\n".join(lines))
    result = convert(tmp_path / "d1.csv")
    lengths_m = np.array([4.5, 12, 4.5, 4.5]) - LENGTHS_M
    result.episodes["gap_m"] += np.repeat((lengths_m[1:] + lengths_m[:-1]) / 2, 1001)
    assert_is_platoon(result.episodes, rate_hz=25, tolerance=0.03)
    assert "no lengths" in result.accounts[0].assumed[0]
