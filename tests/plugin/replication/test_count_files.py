"""The same counts, as people type them."""

import datetime

import openpyxl
import pandas as pd
import pytest

import fhmm_idm
from sumo_plugin.replication.count_files import read_counts

EXPECTED = {("007", 25200, 26100, 4800), ("007", 26100, 27000, 400), ("-b", 25200, 26100, 0)}


def rows(source):
    return set(read_counts(source).drop(columns="kind").itertuples(index=False, name=None))


def written(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "counts.csv").write_text(text.replace("/", "\n"), encoding)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "id,begin,end,count/007,25200,26100,1200/007,26100,27000,100/-b,25200,26100,0",
        "Zählung//Detector ID;From;To;Vehicles;Notes/007;07:00;07:15;1.200;/;7:15;7:30;100;rain/"
        " -b ;07:00:00;07:15:00;0;/;;;;/Total;;;1.300;",
        'Link,Interval,Volume/007,7:00 - 7:15,"1,200"/007,7:15 - 7:30,100/-b,7:00-7:15,0/'
        "c,7:00-7:15,",
        "edge\tStart (min)\tFlow (veh per h)/007\t420\t4800/007\t435\t400.0/'-b\t420\t0",
        "id;begin;end;count/007;25.200;26.100;1200/007;26.100;27.000;100/-b;25.200;26.100;0",
        "site,time,count/007,2024-05-06 7:00 AM,1200/007,2024-05-06 7:15 AM,100/-b,7:00 am,0",
        "Start time,End time,007,-b,Total/7:00,7:15,1200,0,1200/7:15,7:30,100,-,100",
    ],
)
def test_typed_tables(tmp_path, text):
    assert rows(written(tmp_path, text, "cp1252")) == EXPECTED


def test_a_workbook_with_clock_cells_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Counted by the town, on a dry day"])
    sheet, clock = book.create_sheet("AM"), datetime.time
    for row in (
        ["Detector", "Start", "End", "Count"],
        ["007", clock(7), clock(7, 15), 1200],
        [None, clock(7, 15), clock(7, 30), 100],
        ["-b", clock(7), clock(7, 15), 0],
    ):
        sheet.append(row)
    book.save(tmp_path / "counts.xlsx")
    assert rows(tmp_path / "counts.xlsx") == EXPECTED


def test_hourly_flows_need_no_interval():
    table = pd.DataFrame({"edge": [104, 15], "flow_veh_h": [800.5, 30]})
    assert read_counts(table)[["id", "counted_veh_h"]].to_numpy().tolist() == [
        ["104", 800.5],
        ["15", 30],
    ]


def test_a_flow_with_no_unit_is_warned_of(tmp_path):
    with pytest.warns(fhmm_idm.FhmmWarning, match="read as vehicles an hour"):
        assert rows(written(tmp_path, "id,begin,end,flow/a,0,900,50")) == {("a", 0, 900, 50)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("road,cars a minute/a,5", "needs the columns id"),
        ("id,count/a,5", "over what time"),
        ("id,begin,count/a,0,5", "when its interval ends"),
        ("id,begin,end,count/a,0,900,5/b,0,900,many", "row 3: 'many' is no number"),
        ("id,begin,end,count/a,0,900,-5", "row 2: '-5' is no number"),
        ("id,begin,end,count/a,noon,900,5", "row 2: 'noon' is no time"),
        ("id,begin,end,count/a,7.00,8.00,5", "write a clock time"),
        ("id,begin,end,count/a,900,600,5", "not after the interval's begin"),
        ("id,begin,end,count/a,0,900,5/a,0,900,6", "row 3: 'a' is counted twice"),
        ("id,begin,end,count/,0,900,5", "is no id"),
        ("id,begin,end,count", "holds no count"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, text, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        read_counts(written(tmp_path, text))
