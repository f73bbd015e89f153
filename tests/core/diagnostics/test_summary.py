from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, signal

import fhmm_idm
import twins
from fhmm_core.diagnostics.summary import response_time_s
from fhmm_core.model.idm import Theta
from known_models import THETA


def test_a_regime_that_is_never_left_has_no_dwell(truth, command):
    transition = truth.posterior.transition.copy()
    transition[:, :, 0] = [1, 1e-22, 1e-22]
    stuck = replace(truth, posterior=truth.posterior._replace(transition=transition))
    regimes = fhmm_idm.summarise(stuck).regimes
    np.testing.assert_allclose(regimes.dwell_s, [np.nan, 20, 20])
    assert "never seen to end" in regimes.description[1]
    fhmm_idm.save_model(stuck, "stuck.nc")
    assert "e+" not in command("summary", "stuck.nc")[1]


def test_a_description_gives_the_gap_the_response_the_stay_and_the_place(truth):
    line = fhmm_idm.summarise(truth).regimes.description[2]
    assert "1.2 s plus 2.2 m, or 17 m at 43 km/h" in line
    assert "speed in 1.7 s" in line
    assert "lasts about 20 s, and takes 33% of the time" in line


@pytest.mark.parametrize("theta", THETA)
def test_the_response_time_is_that_of_the_linearised_idm(theta):
    gap_m = optimize.brentq(lambda gap_m: twins.idm((12, 0, gap_m), theta, True), 1, 100)
    by_speed, by_closing, by_gap = optimize.approx_fprime(
        [12, 0, gap_m], lambda situation: twins.idm(situation, theta, True)
    )
    system = [-by_closing, by_gap], [1, -by_speed - by_closing, by_gap]
    time_s, made = signal.step(system, T=np.linspace(0, 10, 1001))
    expected_s = time_s[np.argmax(made > 1 - 1 / np.e)]
    assert response_time_s(Theta(*theta), 12) == pytest.approx(expected_s, rel=0.06)
