import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import fhmm_idm
from fhmm_core.data.loading import load_episodes
from fhmm_core.support.text_tables import as_text_cell, from_text_cell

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
    ("text", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (HEADER + "a,0,10,5,20,0\n", "more fields than its header"),
        ("episode_id,time_s,note\na,0,b\n", "no column that is recognised as the speed or the gap"),
        (CLEAN.replace("11,21", "fast,21"), "line 3: speed_mps is 'fast'"),
        (CLEAN.replace("11,21", "inf,21"), "line 3: speed_mps"),
        (CLEAN + "a,0.2,99,21,1\n", "different rows for time_s 0.2"),
        (HEADER + "a,0,1,1,1\na,200,1,1,1\n", "check that time_s is in seconds"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(fhmm_idm.InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a,0.6,11,,1\n", "1: no gap"),
        ("a,0.6,11,-2,1\n", "1: the gap is not above 0"),
        ("", "split at their holes"),
    ],
)
def test_a_flaw_splits_the_episode_with_a_warning(tmp_path, row, message):
    with pytest.warns(fhmm_idm.FhmmWarning) as warned:
        episodes = read(tmp_path, CLEAN + row + "a,0.8,9,9,9\n")
    assert message in " ".join(str(warning.message) for warning in warned)
    assert episodes.ids == ("a", "a#2", "007", "NA")


def test_long_numbers_keep_the_hash_that_checkpoints_hold(tmp_path):
    values = np.random.default_rng(0).uniform(1, 30, (500, 3))
    lines = (f"a,{row / 5},{','.join(map(str, each))}\n" for row, each in enumerate(values))
    episodes = read(tmp_path, HEADER + "".join(lines))
    assert episodes.digest() == load_episodes(pd.read_csv(tmp_path / "data.csv"), 0.2).digest()


def test_a_folder_is_all_its_tables_and_ids_may_not_repeat(tmp_path):
    (tmp_path / "1.csv").write_text(CLEAN)
    (tmp_path / "2.csv").write_text(HEADER + "b,0,1,1,1\n")
    assert load_episodes(tmp_path, 0.2).ids == ("a", "007", "NA", "b")
    with pytest.raises(fhmm_idm.InputError, match="given twice"):
        load_episodes([tmp_path, tmp_path / "2.csv"], 0.2)
    pd.read_csv(tmp_path / "2.csv").to_parquet(tmp_path / "0.parquet")
    assert load_episodes(tmp_path, 0.2).ids == ("a", "007", "NA", "b")
    (tmp_path / "3.csv").write_text(CLEAN)
    with pytest.raises(fhmm_idm.InputError, match="in more than one table"):
        load_episodes(tmp_path, 0.2)


def test_data_past_the_size_limit_is_refused_before_it_is_expanded():
    table = pd.DataFrame({"episode_id": "a", "time_s": np.arange(30_000) * 5.0})
    with pytest.raises(fhmm_idm.InputError, match="the limits are"):
        load_episodes(table.assign(speed_mps=1, gap_m=1, relative_speed_mps=0), 0.2)


@settings(derandomize=True)
@given(st.text("=+-@'a1.\t", max_size=5))
def test_escaping_a_cell_can_be_undone_and_leaves_no_formula(text):
    cell = as_text_cell(text)
    assert from_text_cell(cell) == text
    assert not cell.startswith(("=", "+", "-", "@", "\t")) or np.isfinite(float(cell))
