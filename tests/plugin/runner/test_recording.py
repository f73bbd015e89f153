"""The compiled CSV, against Python's own reader and NumPy's rounding."""

import csv
import io

import numpy as np
from hypothesis import given, settings, strategies as st

from fhmm_core.support.text_tables import as_text_cell
from sumo_plugin.runner.job import COLUMNS, TEXT_COLUMNS, Trajectories
from sumo_plugin.runner.recording import csv_lines

EDGES = [np.nan, -0.0, -0.00004, 0.00005, 0.99995, -9.99996, 1000, 0.0001, 100.01]
numbers = st.sampled_from(EDGES) | st.floats(-1e10, 1e10) | st.floats(-30, 30)
texts = st.text(st.characters(codec="utf-8", min_codepoint=1)) | st.sampled_from(["=1+1", 'a",b'])


@settings(deadline=None, derandomize=True, database=None)
@given(st.lists(texts, min_size=1, max_size=4), st.data())
def test_every_cell_reads_back_rounded_and_as_text(names, data):
    place = st.sampled_from([*range(len(names)), np.nan])
    row = st.tuples(*(place if name in TEXT_COLUMNS else numbers for name in COLUMNS))
    values = np.array(data.draw(st.lists(row, min_size=1, max_size=3)), float)
    lines = csv_lines(Trajectories(values, names)).decode()
    for cells, given_row in zip(csv.reader(io.StringIO(lines, "")), values, strict=True):
        for name, cell, value in zip(COLUMNS, cells, given_row, strict=True):
            if np.isnan(value):
                assert cell == ""
            elif name in TEXT_COLUMNS:
                assert cell == as_text_cell(names[int(value)])
            else:
                assert cell == np.format_float_positional(np.round(value, 4) + 0.0, trim="-")
