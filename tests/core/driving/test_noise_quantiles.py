import numpy as np
import pytest
from scipy.special import stdtrit

from fhmm_core.driving.behaviour import NOISE_QUANTILES, student_quantiles


@pytest.mark.parametrize("freedom", [2.001, 2.5, 4, 7.3, 1000])
def test_students_quantiles_are_scipys(freedom):
    levels = (np.arange(NOISE_QUANTILES) + 0.5) / NOISE_QUANTILES
    assert student_quantiles(freedom, levels) == pytest.approx(stdtrit(freedom, levels), rel=1e-8)
