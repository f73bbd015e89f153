import gzip
import json
import zipfile

import layouts
import numpy as np
import pandas as pd
import pytest
from layouts import assert_is_platoon

import fhmm_idm


def episodes_of(data, **options):
    result = fhmm_idm.convert(data, **options)
    for account in result.accounts:
        assert account.rows == account.kept + sum(account.dropped.values())
    return result.episodes


@pytest.mark.parametrize("direction", [1, 2])
@pytest.mark.parametrize("rate_hz", [25, 30])
def test_highd_in_both_directions(tmp_path, direction, rate_hz):
    tracks = layouts.highd(tmp_path, direction, rate_hz)
    assert_is_platoon(episodes_of(tracks, step_s=0.1))
    assert_is_platoon(episodes_of(tmp_path), rate_hz=rate_hz)
    assert list(episodes_of(tracks, classes=["car"]).episode_id.unique()) == ["3-2", "4-3"]


def test_highd_from_an_archive_and_without_its_descriptions(tmp_path):
    layouts.highd(tmp_path, 1, number="01"), layouts.highd(tmp_path, 2, 30, number="02")
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in tmp_path.glob("*.csv"):
            archive.write(path, f"data/{path.name}")
    assert_is_platoon(episodes_of(tmp_path / "all.zip", step_s=0.1), copies=2)
    alone = (tmp_path / "01_tracks.csv").rename(tmp_path / "mine.csv")
    assert_is_platoon(episodes_of(alone), rate_hz=25)


def test_ngsim_with_ids_reused_between_sites_and_periods(tmp_path):
    sites = [(0, "i-80"), (1, "i-80"), (0, "us-101")]
    table = pd.concat(layouts.ngsim(period).assign(Location=site) for period, site in sites)
    table = pd.concat([table, table.sample(50, random_state=0)]).sample(frac=1, random_state=0)
    table.rename(columns=str.lower).to_csv(tmp_path / "portal.csv", index=False)
    assert_is_platoon(episodes_of(tmp_path / "portal.csv"), copies=3)


def test_ngsim_without_a_header(tmp_path):
    (tmp_path / "0400.txt").write_text(layouts.ngsim().to_string(header=False, index=False))
    assert_is_platoon(episodes_of(tmp_path / "0400.txt"))


def test_ngsim_that_someone_converted_to_metres():
    result = fhmm_idm.convert(layouts.ngsim(unit_m=1))
    assert_is_platoon(result.episodes)
    assert "metres" in result.accounts[0].corrected[0]


def test_ngsim_whose_global_time_a_spreadsheet_rounded():
    table = pd.concat([layouts.ngsim(0), layouts.ngsim(1, cruise_mps=20)])
    episodes = episodes_of(table.assign(Global_Time="1.11E+12"))
    later = episodes.episode_id.str.contains("#")
    assert_is_platoon(episodes[~later])
    assert_is_platoon(episodes[later], cruise_mps=20)


def test_openacc_takes_people_unless_asked(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text(layouts.openacc())
    assert_is_platoon(episodes_of(path))
    path.write_text(layouts.openacc(2, ["ACC", "ACC", "Human", ""]))
    assert list(episodes_of(path).episode_id.unique()) == ["3-2"]
    path.write_text(layouts.openacc(1))
    with pytest.raises(fhmm_idm.InputError, match=r"cruise control.*--include-automated"):
        episodes_of(path)
    assert_is_platoon(episodes_of(path, include_automated=True))


def test_ultra_av():
    assert_is_platoon(episodes_of(layouts.ultra_av()))


def test_fcd_packed_and_cut_off(tmp_path):
    (tmp_path / "fcd.xml.gz").write_bytes(gzip.compress(layouts.fcd().encode()))
    assert_is_platoon(episodes_of(tmp_path / "fcd.xml.gz"))
    (tmp_path / "killed.xml").write_text(layouts.fcd()[:100_000])
    result = fhmm_idm.convert(tmp_path / "killed.xml")
    assert "breaks off" in result.accounts[0].assumed[0]
    assert result.accounts[0].episodes == 3


@pytest.mark.parametrize(
    "headers",
    [
        "id=vehicle_id leader=leader_id time=time position=x speed=v length=length",
        "id=ID leader=Preceding time=Timestamp position=Position length=VehicleLength",
        "id=trackId lane=laneId frame=frame position=pos speed=velocity length=len",
        "id=car leader=leaderId time=t gap=gap speed=speed",
        "id=pair time=t speed=ego_speed leader_speed=lead_speed gap=range",
        "id=Trip time=Time(s) speed=vFollower dv=deltaV gap=Distance[m]",
        "id=run time=t speed=v gap=s",
        "id=episode time=t position=x_f leader_position=x_l leader_length=lead_len",
        "id=pair_id time=t speed=v spacing=spacing leader_length=leader_length dv=rel_speed",
    ],
)
def test_common_names_are_recognised_and_what_is_missing_is_derived(headers):
    names = dict(pair.split("=") for pair in headers.split())
    table = layouts.platoon() if {"leader", "lane"} & set(names) else layouts.followers()
    assert_is_platoon(episodes_of(table.assign(lane=1)[list(names)].rename(columns=names)))


def test_vehicles_that_drive_towards_lower_positions():
    table = layouts.platoon()[["id", "leader", "time", "position", "speed", "length"]]
    assert_is_platoon(episodes_of(table.assign(position=-table.position)))
    assert_is_platoon(episodes_of(table.assign(position=-table.position, speed=-table.speed)))


def test_column_names_the_rest(command):
    table = layouts.pairs().eval("speed = 3.6 * speed").eval("leader_speed = 3.6 * leader_speed")
    table.columns = ["Fahrt", "Zeit", "Tempo (km/h)", "Vordermann", "Abstand", "egal"]
    table.to_csv("fahrt.csv", index=False)
    status, _, error = command("convert", "fahrt.csv", "-o", "out.csv")
    assert status == 1
    assert "--column time=HEADER" in error
    assert "Vordermann" in error
    flags = ["episode_id=Fahrt", "time_s=zeit", "speed=Tempo (km/h)", "gap_m=Abstand"]
    flags = [f"--column={flag}" for flag in [*flags, "leader_speed_kmh=Vordermann"]]
    status, printed, _ = command("convert", "fahrt.csv", "-o", "out.csv", "--json", *flags)
    assert (status, json.loads(printed)[0]["kept"]) == (0, len(table))
    assert_is_platoon(pd.read_csv("out.csv"))
    assert command("label", "default", "fahrt.csv", "-o", "direct.csv", *flags)[0] == 0
    assert command("label", "default", "out.csv", "-o", "converted.csv")[0] == 0
    direct, converted = pd.read_csv("direct.csv"), pd.read_csv("converted.csv")
    pd.testing.assert_frame_equal(direct, converted, atol=1e-3)


def test_every_kind_of_file_in_one_folder(tmp_path):
    table = layouts.pairs()
    table.to_csv(tmp_path / "a.csv.gz", index=False)
    table.to_csv(
        tmp_path / "b.zip", index=False, compression={"method": "zip", "archive_name": "b.csv"}
    )
    table.to_parquet(tmp_path / "c.parquet")
    with pd.ExcelWriter(tmp_path / "d.xlsx") as book:
        pd.DataFrame({"About": ["Three pairs"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="rows", startrow=2, startcol=1, index=False)
    table.to_parquet(tmp_path / "misnamed.csv")
    (tmp_path / "broken.xml").write_text("<a <")
    with zipfile.ZipFile(tmp_path / "photos.zip", "w") as archive:
        archive.writestr("road.jpg", "")
    (tmp_path / "readme.txt").write_text("Recorded on a Tuesday.\n")
    assert_is_platoon(episodes_of(tmp_path), copies=5)


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz", "out.parquet"])
def test_what_convert_writes_is_read_back_unchanged(tmp_path, name):
    table = layouts.pairs()
    table["pair"] = table.pair.map({2: "=1+1", 3: 'a,"b"', 4: "<script>"})
    written = fhmm_idm.convert(table, tmp_path / name).episodes
    pd.testing.assert_frame_equal(episodes_of(tmp_path / name), written)
    if name == "out.csv":
        assert "'=1+1" in set(pd.read_csv(tmp_path / name).episode_id)


@pytest.mark.parametrize(
    ("name", "options", "speeds_mps", "gaps_m"),
    [
        ("openacc/JRC-VC_280219_part2.csv", {}, [30.98, 31.07, 31.35, 30.9],
         [31.04, 44.93, 41.7, 24.53]),
        ("openacc/part4.csv", {"include_automated": True}, [36.42], [48.31]),
        ("ultra-av.csv", {}, [31.48], [45.96]),
        ("pairs-in-feet", {"units": "ft"}, [8.43, 7.39], [21.27, 17.61]),
    ],
)  # fmt: skip
def test_real_files_give_their_known_medians(recorded, name, options, speeds_mps, gaps_m):
    episodes = episodes_of(recorded(name, "as-found"), **options)
    medians = episodes.groupby("episode_id", observed=True).median(numeric_only=True)
    np.testing.assert_allclose(medians.speed_mps, speeds_mps, atol=0.02)
    np.testing.assert_allclose(medians.gap_m, gaps_m, atol=0.02)


def test_real_files_with_flaws_say_so(recorded):
    def read(name):
        result = fhmm_idm.convert(recorded(name, "as-found"))
        return result.episodes, result.accounts[0]

    episodes, account = read("openacc/handling_part22.csv")
    gaps_m = episodes.groupby(episodes.episode_id.str.split("#").str[0], sort=False).gap_m.median()
    assert (len(gaps_m), account.dropped["the gap is not above 0"]) == (7, 7)
    np.testing.assert_allclose(gaps_m.iloc[[0, -1]], [15.92, 30.54], atol=0.05)
    assert len(read("openacc/JRC-Cher_300818_rec1_part1_highway.csv")[0]) == 546
    episodes, account = read("classroom-pairs.csv")
    assert (account.episodes, "less 4.5 m" in account.assumed[0]) == (16, True)
    assert episodes.gap_m.median() == pytest.approx(17.99 - 4.5, abs=0.05)
    assert read("ngsim-portal.csv")[1].dropped["the leader has no row at that time"] == 4380
    for name in ("f103_l89.csv", "f1032_l1025.csv"):
        with pytest.raises(fhmm_idm.InputError, match="--units ft"):
            read(f"pairs-in-feet/{name}")
