"""Layout files, and the advice of refusals."""

import re
import shlex
import tomllib
from pathlib import Path

import layouts
import pandas as pd
import pytest
from layouts import FOOT_M, assert_is_platoon, followers, pairs, platoon

from fhmm_idm import InputError, convert, figures

STORED = Path(__file__).parents[2] / "stored"
FOREIGN = pairs().eval("speed = 3.6 * speed").eval("leader_speed = leader_speed - speed / 3.6")
FOREIGN.columns = ["Fahrt", "Zeit", "Tempo", 'a "b"', "Abstand", "egal"]


@pytest.mark.parametrize(
    "table",
    [
        layouts.ngsim(),
        layouts.ultra_av(),
        layouts.on_a_bend(),
        layouts.with_degrees(layouts.on_a_bend()).rename(columns={"lon": "x", "lat": "y"}),
        pairs().eval("speed = 3.6 * speed").eval("leader_speed = 3.6 * leader_speed"),
        pairs().assign(time=(10 * pairs().time).round()),
        pairs().eval("time = 1000 * time"),
        followers()[["id", "time", "speed", "gap", "dv"]].eval("dv = -dv"),
        followers().drop(columns=["gap", "leader"]).rename(columns={"spacing": "gap"}),
    ],
)
def test_a_saved_layout_reads_the_same_and_leaves_nothing_to_correct(tmp_path, table):
    guessed = convert(table, save_layout=tmp_path / "layout.toml")
    described = convert(table, layout=tmp_path / "layout.toml")
    pd.testing.assert_frame_equal(described.episodes, guessed.episodes, atol=2e-6)
    assert not described.accounts[0].corrected


def test_the_three_steps_for_a_file_that_is_not_recognised(command):
    FOREIGN.to_csv("fahrt.csv", index=False)
    status, _, said = command("convert", "fahrt.csv", "-o", "out.csv", "--save-layout", "l.toml")
    assert (status, "l.toml" in said) == (1, True)
    text = Path("l.toml").read_text()
    assert '4  a "b"' in text
    for name, entry in (
        ("episode_id", "1"),
        ("time", '"Zeit"'),
        ("speed", '{ column = "Tempo", unit = "km/h" }'),
        ("relative_speed", '{ column = 4, unit = "m/s", sign = -1 }'),
        ("gap", '{ column = "abstand", unit = "m" }'),
    ):
        text = re.sub(f"(?m)^# {name} = .*", f"{name} = {entry}", text)
    Path("l.toml").write_text(text)
    flags = "--layout", "l.toml", "--plot", "check.png"
    assert command("convert", "fahrt.csv", "-o", "out.csv", *flags)[0] == 0
    assert_is_platoon(pd.read_csv("out.csv"))
    assert Path("check.png").read_bytes().startswith(b"\x89PNG")
    assert command("label", "default", "fahrt.csv", "-o", "labels.csv", *flags[:2])[0] == 0
    assert command("convert", "fahrt.csv", "-o", "o.csv", *flags, "--save-layout", "l.toml")[0] == 1
    assert Path("l.toml").read_text() == text


def test_version_1():
    assert_is_platoon(convert(FOREIGN, layout=STORED / "version-1/layout.toml").episodes)


@pytest.mark.parametrize(
    "table",
    [
        pairs(cruise_mps=25) * [1, 1, *[1 / FOOT_M] * 4],
        pairs(cruise_mps=3.2).eval("gap = gap + 5"),
    ],
)
def test_the_layout_of_a_failure_does_not_silence_the_check(tmp_path, table):
    with pytest.raises(InputError) as first:
        convert(table, save_layout=tmp_path / "layout.toml")
    with pytest.raises(InputError) as second:
        convert(table, layout=tmp_path / "layout.toml")
    assert str(second.value) == str(first.value)


def test_a_header_stays_text_in_a_layout(tmp_path):
    table = pairs().assign(**{"a\nrate_hz = 3\n[x]": 1})
    convert(table, save_layout=tmp_path / "layout.toml")
    assert set(tomllib.loads((tmp_path / "layout.toml").read_text())) == {
        "format_version",
        "columns",
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "columns: Field required"),
        ("format_version = 2", "upgrade"),
        ("format = 'NGSM'\n[columns]", "format is one of"),
        ("rate = 10\n[columns]", "rate is not a setting"),
        ("[columns]\nsped = 1", "columns.sped is not a setting"),
        ("[columns]\nspeed = 1.5", "a header in quotes, or a number"),
        ("[columns]\nspeed = { column = 3, unit = 'ft' }", "unit is one of m/s, km/h"),
        ("[columns]\nlane = { column = 3, sign = -1 }", "no unit or sign"),
        ("[columns]\ntime = 2\nspeed = 3\ngap = 7", "no column 7 for the layout's gap"),
        ("[columns]\ntime = 2\nspeed = 3", "the gap"),
    ],
)
def test_a_mistake_in_a_layout_is_named(tmp_path, text, message):
    (tmp_path / "layout.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        convert(pairs(), layout=tmp_path / "layout.toml")


VEHICLES = platoon()[["id", "time", "position", "speed", "length"]]


@pytest.mark.parametrize(
    ("table", "settings"),
    [
        (pairs(cruise_mps=25) * [1, 1, *[1 / FOOT_M] * 4], {"cruise_mps": 25}),
        (pairs(rate_hz=25).eval("time = 2.5 * time"), {"rate_hz": 25}),
        (pairs().drop(columns="time"), {}),
        (VEHICLES.eval("speed = speed * 3600 / 1852"), {}),
        (VEHICLES.rename(columns={"id": "TrackRef"}), {}),
        (pairs().rename(columns={"gap": "Abstand"}).assign(Akku=lambda t: 90 - t.time), {}),
        (pairs().rename(columns={"pair": "Fahrt"}).assign(Wetter=1, Akku=pairs().time // 9), {}),
        (pairs().rename(columns={"speed": "leader_speed", "leader_speed": "speed"}), {}),
        (VEHICLES.rename(columns={"position": "x"}).assign(station=18.0), {}),
        (pairs(cruise_mps=3.2).eval("gap = gap + 4.5"), {"cruise_mps": 3.2}),
    ],
)
def test_all_advice_gives_the_right_result(command, table, settings):
    table.to_csv("a.csv", index=False)
    status, _, said = command("convert", "a.csv", "-o", "out.csv")
    advice = re.findall(r"give (--.*?) \(median", " ".join(said.split()))
    assert (status, bool(advice), "--no-checks" in said) == (1, True, False)
    for flags in advice:
        assert command("convert", "a.csv", "-o", "out.csv", *shlex.split(flags))[0] == 0
        assert_is_platoon(pd.read_csv("out.csv"), **settings)


@pytest.mark.parametrize("options", [{"rate_hz": 2.78}, {"units": "ft"}])
def test_an_option_that_the_acceleration_contradicts_is_refused(options):
    table = followers()[["id", "time", "speed", "acceleration", "gap", "dv"]]
    with pytest.raises(InputError, match="leave that option out"):
        convert(table.eval("speed = 3.6 * speed"), **options)


def test_the_picture_shows_a_wrong_unit():
    def slope(table):
        points = figures.conversion_check(table).axes[-2].collections[0].get_offsets()
        return (points[:, 0] @ points[:, 1]) / (points[:, 0] @ points[:, 0])

    episodes = convert(pairs()).episodes
    assert slope(episodes) == pytest.approx(1, abs=0.01)
    assert slope(episodes.eval("gap_m = gap_m / 0.3048")) == pytest.approx(3.28, abs=0.02)
