import gzip
import io
import zipfile
from functools import cache

import layouts
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from fhmm_idm import InputError, convert

TABLE = layouts.pairs(duration_s=12).assign(pair=lambda table: table.pair.map("Zoë {}".format))
CLEAN = TABLE.to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines(keepends=True)
MIDNIGHT = pd.Timestamp("2024-02-01 23:59:55") + pd.to_timedelta(TABLE.time, "s")


def timed(style):
    return TABLE.assign(time=MIDNIGHT.dt.strftime(style)).to_csv(index=False)


def read(folder, content, **options):
    (folder / "data").write_bytes(content.encode() if isinstance(content, str) else content)
    return convert(folder / "data", **options)


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": TABLE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=","),
    "headers": " PAIR ,Time, Speed,LEADER SPEED , gap,Acceleration\n" + "".join(LINES),
    "title": 'sep=,\nRun 4, by "the lab"\n\n' + CLEAN,
    "units row": HEADER + ",s,m/s,m/s,m,m/s²\n" + "".join(LINES),
    "empty rows": HEADER + "\n,,,,,\n".join(LINES) + "\n\n",
    "trailing separators": HEADER + "".join(LINES).replace("\n", ",\n"),
    "footer": CLEAN + "End of the log\n",
    "two files joined": CLEAN + CLEAN,
    "reversed": HEADER + "".join(reversed(LINES)),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "true minus": CLEAN.replace("-", "\u2212"),
    "clock": timed("%H:%M:%S.%f"),
    "ISO": timed("%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "day first": timed("%d.%m.%Y %H:%M:%S,%f"),
    "month first": timed("%m/%d/%Y %I:%M:%S.%f %p"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, name):
    pd.testing.assert_frame_equal(read(tmp_path, SAVED[name]).episodes, convert(TABLE).episodes)


def test_dates_in_typed_tables(tmp_path):
    dated = TABLE.assign(time=MIDNIGHT.dt.round("ms"))
    dated.to_excel(tmp_path / "dated.xlsx", index=False)
    dated.to_parquet(tmp_path / "dated.parquet")
    for data in (dated, dated.set_index("time"), *tmp_path.iterdir()):
        pd.testing.assert_frame_equal(convert(data).episodes, convert(TABLE).episodes)


@pytest.mark.parametrize(("group", "decimal"), [",.", ".,", "\u202f,", "'."])
def test_thousands_separators(tmp_path, group, decimal):
    table = layouts.ngsim().eval("Frame_ID = Frame_ID + 900").eval("Local_Y = Local_Y + 500")
    marks = str.maketrans({",": group, ".": decimal})
    text = table.map(lambda value: f"{value:,}".translate(marks)).to_csv(index=False)
    pd.testing.assert_frame_equal(read(tmp_path, text).episodes, convert(table).episodes)


def test_another_code_page_is_said_and_can_be_named(tmp_path):
    content = CLEAN.replace("Zoë", "Зоя").encode("cp1251")
    assert "--encoding" in read(tmp_path, content).accounts[0].assumed[0]
    assert read(tmp_path, content, encoding="cp1251").episodes.episode_id[0] == "Зоя 2"


def zipped(content, name="data.csv"):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


LAUGHS = '<!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;">]><fcd-export>&b;</fcd-export>'


@pytest.mark.parametrize(
    "content",
    [
        lambda: zipped(HEADER + LINES[0] * 2_000_000),
        lambda: zipped(" " * 60_000_000, "[Content_Types].xml"),
        lambda: gzip.compress((HEADER + LINES[0] * 2_000_000).encode()),
        lambda: gzip.compress(b"0" * 60_000_000),
        lambda: gzip.compress(b'<fcd-export><timestep time="' + b"0" * 20_000_000),
        lambda: b"<fcd-export>" + b"<a>" * 1_000_000,
        lambda: LAUGHS,
    ],
)
def test_what_expands_past_the_limit_is_refused(tmp_path, content):
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, content())


@cache
def samples():
    TABLE.to_excel(workbook := io.BytesIO(), index=False)
    texts = [
        CLEAN,
        SAVED["decimal commas"],
        SAVED["day first"],
        layouts.ngsim(duration_s=5).to_csv(index=False),
        layouts.ngsim(duration_s=5).to_string(index=False, header=False),
        layouts.openacc(2, ["Human"] * 4)[:9000],
        layouts.fcd()[:40_000],
        layouts.platoon(duration_s=5)[["id", "time", "position"]].assign(lane=1).to_csv(),
        convert(TABLE).episodes.to_csv(index=False),
    ]
    packed = [gzip.compress(CLEAN.encode(), mtime=0), zipped(CLEAN), TABLE.to_parquet()]
    return [*(text.encode() for text in texts), *packed, workbook.getvalue()]


PIECES = [
    *(bytes([byte]) for byte in b'\n\r\0\xff,;"-.:<& 09e'),
    b"1e308",
    b"nan",
    b"inf",
    b"9" * 30,
]
PLACES = st.integers(0, 300) | st.integers(0, 10**6)
INSERTS = st.lists(st.sampled_from(PIECES), max_size=3)
DAMAGE = st.tuples(PLACES, st.sampled_from([0, 1, 3, 40, 10**6]), INSERTS)


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.integers(0, 12), st.lists(DAMAGE, min_size=1, max_size=3))
def test_damage_ends_in_sound_episodes_or_a_clear_error(tmp_path_factory, sample, damages):
    content = samples()[sample]
    for place, cut, pieces in damages:
        place %= len(content) + 1
        content = content[:place] + b"".join(pieces) + content[place + cut :]
    try:
        result = read(tmp_path_factory.getbasetemp(), content)
    except InputError:
        return
    assert np.isfinite(result.episodes.filter(regex="^(?!episode_id|platoon)").to_numpy()).all()
    assert (result.episodes.gap_m > 0).all()
    for account in result.accounts:
        assert account.rows == account.kept + sum(account.dropped.values())
