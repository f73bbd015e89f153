import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fhmm_idm
from fhmm_core.data.table import load_episodes
from fhmm_core.data.text_tables import as_text_cell, from_text_cell

HEADER = "episode_id,time_s,speed_mps,gap_m,relative_speed_mps\n"
CLEAN = HEADER + "a,0,10,20,0\na,0.2,11,21,1\na,0.4,12,22,2\n007,5,3,4,5\nNA,1,2,3,4\n"


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return load_episodes(tmp_path / "data.csv", 0.2)


@pytest.mark.parametrize("rate_hz", [2, 5, 10, 12.5, 25, 30])
def test_any_rate_is_resampled_from_the_first_row(rate_hz):
    elapsed_s = np.arange(int(10 * rate_hz) + 1) / rate_hz
    table = pd.DataFrame({"episode_id": "a", "time_s": 1.7e9 + 0.13 + elapsed_s})
    table = table.assign(speed_mps=5 + 0.5 * elapsed_s, gap_m=30 - elapsed_s, relative_speed_mps=1)
    episodes = load_episodes(table, 0.2)
    np.testing.assert_allclose(episodes.gap_m, 30 - 0.2 * np.arange(51), atol=1e-5)
    np.testing.assert_allclose(episodes.acceleration_mps2, 0.5, atol=1e-4)


def test_ids_stay_text(tmp_path):
    assert read(tmp_path, CLEAN).ids == ("a", "007", "NA")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.replace(",", ";"), "utf-8"),
        (CLEAN.replace(",", ", "), "utf-8"),
        (CLEAN.replace(HEADER, HEADER.upper()), "utf-8"),
        (CLEAN + "\n,,,,\na,0.2,11,21,1\n", "utf-8"),
        (CLEAN.replace("a,0,10,20,0\n", "") + "a,0,10,20,0\n", "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding).digest() == read(tmp_path, CLEAN).digest()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (HEADER + "a,0,10,5,20,0\n", "more fields than its header"),
        ("episode_id,time_s\na,0\n", "no column speed_mps, relative_speed_mps, gap_m"),
        (CLEAN.replace("11,21", "fast,21"), "line 3: speed_mps is 'fast'"),
        (CLEAN.replace("11,21", "11,"), "line 3: gap_m is empty"),
        (CLEAN.replace("11,21", "11,-2"), "line 3: gap_m is '-2'; a gap must be above 0"),
        (CLEAN.replace("11,21", "inf,21"), "line 3: speed_mps"),
        (CLEAN + "a,0.2,99,21,1\n", "different rows for time_s 0.2"),
        (CLEAN + "a,9,9,9,9\n", "jumps from time_s 0.4 to 9"),
        (HEADER + "a,0,1,1,1\na,200,1,1,1\n", "check that time_s is in seconds"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        read(tmp_path, text)


def test_a_folder_is_all_its_tables_and_ids_may_not_repeat(tmp_path):
    (tmp_path / "1.csv").write_text(CLEAN)
    (tmp_path / "2.csv").write_text(HEADER + "b,0,1,1,1\n")
    assert load_episodes(tmp_path, 0.2).ids == ("a", "007", "NA", "b")
    with pytest.raises(fhmm_idm.InputError, match="in more than one table"):
        load_episodes([tmp_path, tmp_path / "2.csv"], 0.2)


def test_data_past_the_size_limit_is_refused_before_it_is_expanded():
    table = pd.DataFrame({"episode_id": "a", "time_s": np.arange(30_000) * 5.0})
    with pytest.raises(fhmm_idm.InputError, match="the limits are"):
        load_episodes(table.assign(speed_mps=1, gap_m=1, relative_speed_mps=0), 0.2)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 9), st.text('\n\r,;"-.e0123456789a\0é ', max_size=6)
)
def test_a_damaged_file_gives_finite_rows_or_a_clear_error(tmp_path_factory, place, cut, insert):
    try:
        episodes = read(tmp_path_factory.mktemp("d"), CLEAN[:place] + insert + CLEAN[place + cut :])
    except fhmm_idm.InputError:
        return
    assert np.isfinite(episodes.situation).all()
    assert (episodes.gap_m > 0).all()


@settings(derandomize=True)
@given(st.text("=+-@'a1.\t", max_size=5))
def test_escaping_a_cell_can_be_undone_and_leaves_no_formula(text):
    cell = as_text_cell(text)
    assert from_text_cell(cell) == text
    assert not cell.startswith(("=", "+", "-", "@", "\t")) or np.isfinite(float(cell))
