"""Other people's tables: each must give the platoon that it was written from."""

import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
from layouts import FOOT_M, assert_is_platoon, followers, ngsim, on_a_bend, pairs, platoon
from scipy.io import savemat

from fhmm_idm import InputError, convert

VEHICLES = platoon()[["id", "time", "position", "speed", "length"]].assign(lane=1)
CENTRES = VEHICLES.eval("position = position - length / 2")


def said(result):
    account = result.accounts[0]
    return " ".join(account.assumed + account.corrected)


@pytest.mark.parametrize(
    "names",
    [
        ("preceding_vel", "preceding_length"),
        ("v_Vel_leader", "v_Length_leader"),
        ("Leader_v_Vel", "Leader_v_Length"),
    ],
)
def test_the_leaders_values_in_a_known_formats_row(names):
    table, truth = ngsim(), platoon()
    table[names[0]], table[names[1]] = truth.leader_speed / FOOT_M, truth.leader_length / FOOT_M
    assert_is_platoon(convert(table.query("Preceding > 0")).episodes)


def test_every_option_applies_to_a_known_format():
    table = ngsim().assign(Vorn=3.6 * platoon().leader_speed, Lang=platoon().leader_length)
    columns = {"leader_speed_kmh": "Vorn", "leader_length_m": 20}
    assert_is_platoon(convert(table.query("Preceding > 0"), columns=columns).episodes)
    centres = ngsim().eval("Local_Y = Local_Y - v_Length / 2")
    columns = {"spacing": "", "leader_id": ""}
    assert_is_platoon(convert(centres, positions="centre", columns=columns).episodes)
    assert_is_platoon(convert(ngsim(rate_hz=20), rate_hz=20).episodes, rate_hz=20)


def test_ngsim_under_the_names_of_its_dictionary():
    names = {"v_Length": "Veh_Len", "v_Vel": "Veh_Velocity", "Global_Time": "Epoch_ms"}
    names |= {"Preceding": "Preceding_Veh", "Space_Headway": "Spacing", "v_Acc": "Vehicle_Acc"}
    assert_is_platoon(convert(ngsim().rename(columns=names)).episodes)


def test_positions_that_nothing_explains_are_said_to_be_fronts():
    assert "--positions" in said(convert(CENTRES))
    assert "--positions" not in said(convert(CENTRES.assign(length=4.5)))
    assert_is_platoon(convert(CENTRES, positions="centre").episodes)
    assert_is_platoon(convert(CENTRES.rename(columns={"position": "xCenter"})).episodes)
    rears = VEHICLES.eval("position = position - length")
    assert_is_platoon(convert(rears, positions="rear").episodes)


def test_tgsim_has_centres_and_flags_its_automated_cars():
    names = {"position": "xloc_kf", "speed": "speed_kf", "lane": "lane_kf"}
    table = CENTRES.rename(columns=names | {"length": "length_smoothed"})
    table = table.assign(yloc_kf=40, type_most_common="small-vehicle", acc="no", run_index=3)
    assert_is_platoon(convert(table).episodes)
    table.loc[table.id == 3, "acc"] = "yes"
    assert list(convert(table).episodes.episode_id.unique()) == ["2-1", "4-3"]


def two_roads():
    other = VEHICLES.assign(id=VEHICLES.id + 4, position=VEHICLES.position + 13)
    return pd.concat([VEHICLES.assign(road="a"), other.assign(road="b")])


@pytest.mark.parametrize("header", ["Road_Section", "link", "edge_id", "direction"])
def test_lanes_of_different_roads_never_pair(header):
    assert_is_platoon(convert(two_roads().rename(columns={"road": header})).episodes, copies=2)


@pytest.mark.parametrize("columns", [[], ["speed"]])
def test_vissim_with_positions_that_start_again_on_each_link(tmp_path, columns):
    link, position = np.divmod(VEHICLES.position, 150)
    table = VEHICLES.assign(link=link.astype(int), position=position, speed=3.6 * VEHICLES.speed)
    table = table[["time", "id", "link", "lane", "position", "length", *columns]]
    header = "SIMSEC;NO;LANE\\LINK\\NO;LANE\\INDEX;POS;LENGTH" + ";SPEED" * len(columns)
    top = "$VISION\n* File: a.inpx\n* POS: Pos, Position (along the link) [m]\n"
    top += f"* SimSec; No; Lane\\Link\\No; Lane\\Index; Pos; Length; Speed\n$VEHICLE:{header}\n"
    rows = table.sort_values("time").to_csv(sep=";", header=False, index=False)
    (tmp_path / "a.fzp").write_text(top + rows)
    episodes = convert(tmp_path).episodes
    truth = followers().assign(id=lambda t: t.id.astype(str), time_s=lambda t: t.time.round(6))
    both = episodes.assign(id=episodes.episode_id.str[0]).merge(truth, on=["id", "time_s"])
    assert len(both) > 0.97 * len(truth)
    np.testing.assert_allclose(both.gap_m, both.gap, atol=0.03)
    np.testing.assert_allclose(both.speed_mps, both.speed, atol=0.08)


def test_roads_side_by_side_that_share_a_lane_number():
    table = two_roads().rename(columns={"position": "x"})
    assert_is_platoon(convert(table.assign(y=30.0 * table.pop("road").eq("b"))).episodes, copies=2)


def test_a_vehicle_that_is_lost_for_a_while_is_not_skipped():
    table = VEHICLES[~((VEHICLES.id == 2) & VEHICLES.time.between(10, 20))]
    assert set(convert(table).episodes.episode_id) == {"2-1", "2-1#2", "3-2", "3-2#2", "4-3"}


@pytest.mark.parametrize("numbers", [(1, 2, 3), (2, 3, 4), (12, 23, 34)])
def test_a_platoon_in_each_row(numbers):
    wide = platoon().pivot(index="time", columns="id")
    table = (3.6 * wide.speed).add_prefix("v").add_suffix(" (km/h)")
    table[[f"gap{number}" for number in numbers]] = wide.gap[[2, 3, 4]]
    assert_is_platoon(convert(table).episodes)


@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_clock_time_written_as_one_number(per_second):
    minutes, seconds = np.divmod(pairs().time + 45, 60)
    clock = (per_second * (93_000 + 100 * minutes + seconds)).round(1)
    assert_is_platoon(convert(pairs().assign(time=clock)).episodes)


def test_lengths_that_are_called_l():
    names = {"position": "x_follower", "leader_position": "x_leader", "speed": "v_follower"}
    names |= {"leader_length": "l_leader", "length": "l_follower", "id": "case_id", "time": "time"}
    assert_is_platoon(convert(followers()[list(names)].rename(columns=names)).episodes)


def test_speeds_that_are_a_little_off_are_said_to_be():
    assert "0.87 times" in said(convert(VEHICLES.eval("speed = 1.15 * speed")))


def test_rows_without_a_lane_never_pair():
    table = two_roads()
    result = convert(table.assign(lane=np.where(table.pop("road") == "a", "1", "")))
    assert_is_platoon(result.episodes)
    assert result.accounts[0].dropped["no lane"] == len(VEHICLES)


def test_a_length_of_zero_is_a_length():
    table = followers()[["id", "time", "speed", "position"]].assign(leader_length=0.0)
    result = convert(table.assign(leader_position=table.position + followers().gap))
    assert_is_platoon(result.episodes)
    assert "length is 0" in said(result)


@pytest.mark.parametrize("tail", ["Total,48.2,9,9,9,9,0\n", "Grand Total,,5000,,,,\n"])
@pytest.mark.parametrize("units", ["", ",s,m/s,m,m/s,m/s²,\n"])
def test_an_episode_table_from_a_spreadsheet(tmp_path, units, tail):
    header, body = convert(pairs()).episodes.assign(note="").to_csv(index=False).split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{header}\n{units}{body}{tail}")
    assert_is_platoon(convert(tmp_path / "a.csv").episodes)


RADAR = pd.DataFrame({"Time": 1.7e9 + followers().time, "Velocity": followers().speed})
RADAR = RADAR.assign(Acceleration=followers().acceleration, SpaceGap=followers().gap)
RADAR = RADAR.assign(RelativeVelocity=-followers().dv)[followers().id == 2]


def target(further_m):
    return RADAR.assign(SpaceGap=RADAR.SpaceGap + further_m)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (RADAR.eval("Velocity = 3.6 * Velocity"), {}),
        (RADAR.eval("Velocity = Velocity / 0.44704"), {}),
        (RADAR.eval("Velocity = 3.6 * Velocity"), {"columns": {"speed_kmh": "Velocity"}}),
        (RADAR.assign(TrackID=np.nan), {}),
        (RADAR.assign(TrackID=np.where(RADAR.index < 90, 7, RADAR.index / 7)), {}),
        (RADAR.assign(Ego_Lat=10, Ego_Lon=RADAR.index // 2, Lead_Lon=RADAR.index / 1e5), {}),
        (pd.concat([RADAR.assign(TrackID=1), target(30).assign(TrackID=2)]), {}),
        (pd.concat([RADAR.assign(target_id=1, lateral_offset=0.3),
                    target(-9).assign(target_id=2, lateral_offset=3.4)]), {}),
        (RADAR.rename(columns={"Velocity": "vFollowerReal"}).assign(vFollowerSim=3.0), {}),
    ],
)  # fmt: skip
def test_radar_logs(table, options):
    episodes, truth = convert(table, **options).episodes, followers().query("id == 2")
    assert episodes.episode_id.nunique() == 1
    np.testing.assert_allclose(episodes.iloc[:, 2:5], truth[["speed", "gap", "dv"]], atol=1e-5)


def test_a_file_for_each_vehicle(tmp_path):
    for car, rows in ngsim().groupby("Vehicle_ID"):
        rows.to_csv(tmp_path / f"{car}.csv", index=False)
    assert_is_platoon(convert(tmp_path).episodes)
    alone = convert(tmp_path / "3.csv", vehicle_length_m=12).episodes
    np.testing.assert_allclose(alone.gap_m, followers().query("id == 3").gap, atol=0.01)
    tables = [rows.drop(columns="id") for _, rows in VEHICLES.groupby("id")]
    assert_is_platoon(convert(tables).episodes)


def test_files_with_a_recording_each_stay_apart():
    assert_is_platoon(convert([VEHICLES, VEHICLES]).episodes, copies=2)


def test_no_time_column():
    assert_is_platoon(convert(pairs().drop(columns="time"), rate_hz=10).episodes)
    interleaved = VEHICLES.sort_values(["time", "id"]).drop(columns="time")
    assert_is_platoon(convert(interleaved, rate_hz=10).episodes)


EVENTS = [rows for _, rows in pairs().groupby("pair")]
NAMES = ["speed", "leader_speed", "gap"]


def matrix(name):
    return np.column_stack([rows[name] for rows in EVENTS])


def cells(contents):
    array = np.empty((len(contents), 1), object)
    array[:, 0] = [*contents, None][:-1]
    return array


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        (
            {"events": cells([rows[NAMES].to_numpy() for rows in EVENTS]), "note": "Tuesday"},
            {"rate_hz": 10, "columns": {"speed": 1, "leader_speed": 2, "gap": 3}},
        ),
        ({"all": pairs().to_numpy()},
         {"columns": {"episode_id": 1, "time": 2, "speed": 3, "leader_speed": 4, "gap": 5}}),
        ({name: values.to_numpy() for name, values in pairs().items()}, {}),
        ({"log": {name: values.to_numpy() for name, values in pairs().items()}}, {}),
        ({name: matrix(name).T for name in NAMES} | {"t": EVENTS[0].time.to_numpy()}, {}),
        ({n: cells([rows[n].to_numpy() for rows in EVENTS]) for n in NAMES}, {"rate_hz": 10}),
        ({"runs": cells([{n: e[n].to_numpy() for n in ["time", *NAMES]} for e in EVENTS])}, {}),
    ],
)  # fmt: skip
def test_matlab_files(tmp_path, variables, options):
    savemat(tmp_path / "a.mat", variables, do_compression=True)
    assert_is_platoon(convert(tmp_path, **options).episodes)


def test_matlab_files_that_cannot_be_read(tmp_path):
    savemat(tmp_path / "a.mat", {"zeros": np.zeros((3000, 3000))}, do_compression=True)
    with pytest.raises(InputError, match="expands past the limit"):
        convert(tmp_path / "a.mat")
    (tmp_path / "a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF" + bytes(600))
    with pytest.raises(InputError, match="not a readable MATLAB file"):
        convert(tmp_path / "a.mat")
    for packed in (False, True):
        savemat(tmp_path / "a.mat", {"a": matrix("speed")}, do_compression=packed)
        content = bytearray((tmp_path / "a.mat").read_bytes())
        content[176] = 150  # unpacked, the type of the numbers
        (tmp_path / "a.mat").write_bytes(content)
        with pytest.raises(InputError, match="not a readable MATLAB file"):
            convert(tmp_path / "a.mat")


@pytest.mark.parametrize("style", ["bare", "across", "pandas", "timed", "workbook"])
def test_a_matrix_for_each_quantity(tmp_path, style):
    tables = {name: pd.DataFrame(matrix(name)) for name in NAMES}
    if style == "workbook":
        with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
            for name, table in tables.items():
                table.add_prefix("driver ").to_excel(book, sheet_name=name, index=False)
    for name, table in tables.items() if style != "workbook" else []:
        if style == "timed":
            table = table.add_prefix("pair_").set_index(EVENTS[0].time)
        labelled = style in ("pandas", "timed")
        table = table.T if style == "across" else table
        table.to_csv(tmp_path / f"site1_{name}.csv", header=labelled, index=labelled)
    assert_is_platoon(convert(tmp_path, rate_hz=None if style == "timed" else 10).episodes)


def test_headers_that_repeat_for_the_neighbours_and_ids_only_in_a_blocks_first_row(tmp_path):
    table = platoon()
    values = [table.id.where(table.frame == 1), table.frame, table.position / FOOT_M, table.speed]
    values += [table.leader, table.leader_position.fillna(0) / FOOT_M, table.leader_speed.fillna(0)]
    headers = "vehicle_id,time stamp (1/10 sec),local_y (feet),speed (m/s),preceding_vehicle_id,"
    headers += "local_y,speed (m/s),following_vehicle_id,local_y,speed (m/s),leader_length (m)\n"
    values += [table.id + 1, table.time, table.time, table.leader_length]
    text = pd.concat(values, axis=1).to_csv(header=False, index=False)
    (tmp_path / "a.csv").write_text(headers + text)
    assert_is_platoon(convert(tmp_path / "a.csv").episodes)
    assert_is_platoon(convert(tmp_path / "a.csv", columns={"leader_speed": 7}).episodes)
    with pytest.raises(InputError, match="numbers 4 and 7"):
        convert(tmp_path / "a.csv", columns={"speed": "speed (m/s)"})


@pytest.mark.parametrize(
    ("header", "options"),
    [("Driver", {}), ("participant_no", {}), ("Wer", {"columns": {"driver_id": "Wer"}})],
)
def test_a_column_that_names_the_driver_is_kept(header, options):
    table = pairs().assign(**{header: pairs().pair.map({2: "Ann", 3: "Bo", 4: "Ann"})})
    episodes = convert(table, **options).episodes
    assert list(episodes.groupby("episode_id", observed=True).driver_id.first()) == [
        "Ann", "Bo", "Ann"
    ]  # fmt: skip


def test_waymo_pairs_hold_both_vehicles_and_a_vehicle_0():
    names = {"time": "local_time", "position": "filter_pos", "speed": "filter_speed"}
    table = CENTRES.rename(columns=names).assign(local_veh_id=CENTRES.id - 2.0).replace(-1, 9)
    blocks = [
        table[table.local_veh_id.isin([ahead, behind])]
        .assign(segment_id=segment, follower_id=behind, leader_id=ahead)
        .eval(f"filter_pos = filter_pos - {50 * behind}")
        for segment in (1, 2, 3)
        for ahead, behind in ((9, 0), (0, 1), (1, 2))
    ]
    assert_is_platoon(convert(pd.concat(blocks), include_automated=True).episodes, copies=3)
    assert list(convert(pd.concat(blocks[:3])).episodes.episode_id.unique()) == ["1", "2"]


@pytest.mark.parametrize("zero", [1, 3, 8])
def test_a_leader_0_that_is_both_a_vehicle_and_none(zero):
    table = two_roads().rename(columns={"lane": "leader", "road": "lane"})
    table["leader"] = (table.id - 1).replace(4, 0)
    episodes = convert(table.replace({"id": {zero: 0}, "leader": {zero: 0}})).episodes
    assert episodes.episode_id.nunique() == 6
    np.testing.assert_allclose(np.sort(episodes.gap_m), np.sort([*followers().gap] * 2), atol=1e-5)


def test_a_leader_0_in_each_of_many_recordings():
    table = VEHICLES.assign(id=VEHICLES.id - 1, leader=(VEHICLES.id - 2).clip(0)).drop(
        columns="lane"
    )
    assert_is_platoon(
        convert(pd.concat(table.assign(scene=n) for n in range(3))).episodes, copies=3
    )


def advised_columns(data):
    """The first advice of a refusal, as `columns` takes it."""
    with pytest.raises(InputError) as refusal:
        convert(data)
    words = shlex.split(re.search(r"give (--column .*?) \(median", str(refusal.value))[1])
    return dict(word.split("=") for word in words[1::2])


WIDE = platoon().pivot(index="time", columns="id")
PLATOON = {"v": WIDE.speed.to_numpy(), "a": WIDE.acceleration.to_numpy()}
PLATOON |= {"gap": WIDE.gap.to_numpy()[:, 1:]}


def test_a_platoon_in_matrices_has_one_gap_fewer_than_speeds(tmp_path):
    savemat(tmp_path / "a.mat", {"log": PLATOON | {"t": WIDE.index.to_numpy()}})
    assert_is_platoon(convert(tmp_path / "a.mat").episodes)
    (folder := tmp_path / "text").mkdir()
    for name, values in PLATOON.items():
        np.savetxt(folder / f"{name}.txt", values)
    assert_is_platoon(convert(folder, rate_hz=10).episodes)


def test_a_platoon_in_matrices_whose_last_vehicle_leads(tmp_path):
    turned = {name: values[:, ::-1] for name, values in PLATOON.items()}
    savemat(path := tmp_path / "a.mat", turned | {"t": WIDE.index.to_numpy()})
    episodes = convert(path, columns=advised_columns(path)).episodes
    assert_is_platoon(episodes.sort_values(["episode_id", "time_s"], ascending=[False, True]))


@pytest.fixture
def matlab_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        with (tmp_path / "a.mat").open("r+b") as raw:
            raw.write(b"MATLAB 7.3 MAT-file")
        yield file


@pytest.mark.parametrize("shape", ["struct", "struct array", "cells"])
def test_matlab_files_in_the_format_7_3(tmp_path, matlab_hdf5, shape):
    def references(name, matrices):
        store = matlab_hdf5.require_group(f"#refs#/{name}")
        stored = [store.create_dataset(str(n), data=each.T) for n, each in enumerate(matrices)]
        matlab_hdf5.create_dataset(name, data=[[each.ref for each in stored]], dtype=h5py.ref_dtype)

    columns = {}
    if shape == "cells":
        references("events", [rows[NAMES].to_numpy() for rows in EVENTS])
        columns = {name: number for number, name in enumerate(NAMES, 1)}
    for name in NAMES:
        if shape == "struct":
            matlab_hdf5[f"log/{name}"] = matrix(name).T
        elif shape == "struct array":
            references(f"runs/{name}", [rows[[name]].to_numpy() for rows in EVENTS])
    matlab_hdf5["elsewhere"] = h5py.ExternalLink("missing.mat", "/")
    matlab_hdf5.close()
    assert_is_platoon(convert(tmp_path, rate_hz=10, columns=columns).episodes)


def test_a_matlab_file_in_the_format_7_3_that_expands(tmp_path, matlab_hdf5):
    matlab_hdf5.create_dataset("zeros", (30_000, 30_000), float, compression="gzip")
    matlab_hdf5.close()
    with pytest.raises(InputError, match="expands past the limit"):
        convert(tmp_path)


def test_a_column_that_does_not_move_with_the_speeds_is_never_advised_as_the_gap():
    table = pairs().drop(columns="gap").assign(size=4.7)
    for steady in (table, table.drop(columns="leader_speed")):
        with pytest.raises(InputError, match="gap=HEADER"):
            convert(steady)


def test_positions_under_unknown_names_are_advised():
    table = followers().rename(columns={"position": "hinten", "leader_position": "vorn"})
    table = table[["id", "time", "speed", "leader_speed", "leader_length", "hinten", "vorn"]]
    assert advised_columns(table) == {"position": "hinten", "leader_position": "vorn"}
    table = table.rename(columns={"hinten": "follow_centroid", "vorn": "lead_centroid"})
    assert_is_platoon(convert(table, positions="front").episodes)


def test_vehicles_with_a_relative_speed_but_no_gap():
    table = VEHICLES.assign(relative_speed=platoon().dv)
    assert_is_platoon(convert(table, columns=advised_columns(table)).episodes)
    names = {"time": "SIMSEC", "id": "NO", "position": "POS", "relative_speed": "SPEEDDIFF"}
    assert_is_platoon(convert(table.rename(columns=names)).episodes)


def test_pairs_whose_vehicles_have_a_row_each():
    blocks = [
        VEHICLES[VEHICLES.id == pair - ahead].assign(pair=pair, role=role)
        for pair in (2, 3, 4)
        for ahead, role in enumerate(["follower", "leader"])
    ]
    table = pd.concat(blocks).drop(columns="id")
    assert_is_platoon(convert(table, columns=advised_columns(table)).episodes)


def test_a_headway_that_is_a_time_gives_way_to_the_positions():
    table = followers().eval("headway = spacing / speed")
    names = ["id", "time", "speed", "headway", "position", "leader_position", "leader_length"]
    assert_is_platoon(convert(table[names]).episodes)


@pytest.mark.parametrize(("place", "share"), [("centre", 0.5), ("rear", 1)])
def test_positions_that_would_overlap_as_fronts_are_refused(place, share):
    table = VEHICLES.eval(f"position = position + 7.5 * (id > 2) - {share} * length")
    with pytest.raises(InputError, match=f"overlap.*--positions {place}"):
        convert(table)


@pytest.mark.parametrize("header", ["lateral_position", "Lat Distance (m)", "lateralDistance"])
def test_vehicles_side_by_side_without_lanes(header):
    table = two_roads().drop(columns="lane")
    table[header] = 3.5 * table.pop("road").eq("b")
    assert_is_platoon(convert(table).episodes, copies=2)


def test_a_gentle_bend_does_not_shorten_the_gaps():
    assert_is_platoon(convert(on_a_bend(radius_m=1300).assign(lane=1)).episodes)


def test_speeds_that_are_given_as_their_parts():
    table, (east, north) = followers(), (0.8, 0.6)
    parts = {"time": table.time, "pair": table.id, "lead_length": table.leader_length}
    for whose, prefix in (("ego", ""), ("lead", "leader_")):
        for axis, share in (("x", east), ("y", north)):
            parts[f"{whose}_{axis}"] = share * table[f"{prefix}position"]
            parts[f"{whose}_v{axis}"] = share * table[f"{prefix}speed"]
    assert_is_platoon(convert(parts := pd.DataFrame(parts)).episodes)
    unplaced = parts[["time", "pair", "ego_vx", "ego_vy"]].assign(gap=table.gap)
    assert_is_platoon(convert(unplaced).episodes)


def test_loggers_that_count_their_rows_and_write_gps_weeks():
    week, seconds = np.divmod(VEHICLES.time + 604_790, 604_800)
    clock = [f"{2100 + w:.0f}:{s:.3f}" for w, s in zip(week, seconds, strict=True)]
    table = VEHICLES.assign(time=clock, Index=platoon().frame)
    assert_is_platoon(
        convert([each.drop(columns="id") for _, each in table.groupby("id")]).episodes
    )


def test_vehicles_without_a_time_are_never_lined_up_silently():
    assert "first rows" in said(convert(VEHICLES.drop(columns="time"), rate_hz=10))
    with pytest.raises(InputError, match="time=HEADER"):
        convert(VEHICLES.assign(time="noon"))


def test_ngsim_without_headers_and_other_tables_as_wide(tmp_path):
    streets = ngsim()
    for number in range(6):
        streets.insert(14, f"of the street {number}", 2)
    streets.to_csv(tmp_path / "a.txt", sep=" ", header=False, index=False)
    assert_is_platoon(convert(tmp_path / "a.txt").episodes)
    assert_is_platoon(convert(tmp_path / "a.txt", columns={"lane": 14}).episodes)
    np.savetxt(tmp_path / "a.txt", np.pad(pairs(), [(0, 0), (0, 12)]), "%g")
    columns = {name: number for number, name in enumerate(["episode_id", "time", *NAMES], 1)}
    assert_is_platoon(convert(tmp_path / "a.txt", columns=columns).episodes)


def test_a_part_of_ngsims_columns_keeps_its_lengths():
    table = ngsim().drop(columns=["Preceding", "Following", "Space_Headway", "Time_Headway"])
    assert_is_platoon(convert(table, units="ft").episodes)


def test_pixels_are_never_taken_as_metres():
    with pytest.raises(InputError, match="no column that is recognised"):
        convert(VEHICLES.drop(columns="speed").rename(columns={"position": "x (px)"}))


def test_a_folder_for_each_vehicle_and_a_file_for_each_run(tmp_path):
    for name, (_, rows) in zip(["Leading", "b", "c", "d"], VEHICLES.groupby("id"), strict=True):
        (tmp_path / name).mkdir()
        for run in ("1.csv", "2.csv"):
            rows.drop(columns="id").to_csv(tmp_path / name / run, index=False)
    assert_is_platoon(convert(tmp_path).episodes, copies=2)
