"""An observation model that the product has never seen works everywhere, once a preset names it.

docs/architecture.md gives this as its example. A regime here explains the gap:

    ln(mean of the last two gaps) ~ Normal(ln(s0 + T speed), sigma)
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fhmm_idm
from fhmm_core.model.observations import interface
from fhmm_core.model.observations.rows import SingleRows
from fhmm_core.model.presets import PRESETS
from fhmm_core.support.arrays import Record, new_records
from fhmm_core.support.compiled import implements


class LiveGaps(Record):
    share_of_new_gap: float


class Gaps(interface.ObservationModel):
    name = "gaps"
    memory = interface.Row

    def explained(self, episodes):
        before = np.arange(episodes.rows) - (episodes.row_in_episode > 0)
        gap_m = (episodes.gap_m + episodes.gap_m[before]) / 2
        return replace(episodes, situation=np.r_[episodes.situation[:2], [gap_m]])

    def informative(self, explained):
        return np.ones(explained.rows, bool)

    def regime_log_density(self, explained, parameters):
        errors = log_errors(explained, parameters.theta[:, None])
        return stats.norm.logpdf(errors, scale=parameters.sigma[:, None])

    def draw_regimes(self, random, observations, prior, parameters, reference, regime):
        def squares(theta):
            errors = log_errors(observations.episodes, theta[regime])
            return np.bincount(regime, errors**2, prior.regimes)

        def misfit(theta):
            offsets = np.log(theta) - parameters.log_theta_mean - prior.offsets
            distance = (offsets**2 / parameters.log_theta_covariance.diagonal()).sum(axis=1)
            return (squares(theta) / parameters.sigma**2 + distance) / 2

        theta = parameters.theta
        proposed = theta * np.exp(
            10 ** random.uniform(-2.5, -0.5) * random.normal(size=theta.shape)
        )
        moved = misfit(proposed) - misfit(theta) < random.standard_exponential(prior.regimes)
        theta = np.where(moved[:, None], proposed, theta)
        sigma = prior.draw_sigma(random, np.bincount(regime, None, prior.regimes), squares(theta))
        return interface.RegimeDraw(theta, sigma, moved.mean())

    def live(self, mean):
        return new_records(LiveGaps, 1, share_of_new_gap=0.5)


def log_errors(explained, theta):
    return np.log(explained.gap_m / (theta[..., 1] + theta[..., 2] * explained.speed_mps))


@implements(interface.remember, LiveGaps)
def _remember(live, memory, before, row, first):
    memory.speed_mps, memory.relative_speed_mps = row.speed_mps, row.relative_speed_mps
    memory.gap_m = before.gap_m + live.share_of_new_gap * (row.gap_m - before.gap_m)


@implements(interface.explained_row, LiveGaps)
def _explained_row(live, memory, row):
    return memory


@implements(interface.row_log_density, LiveGaps)
def _row_log_density(live, memory, before, row, first, theta, sigma):
    error = math.log(memory.gap_m / (theta.s0 + theta.T * memory.speed_mps)) / sigma
    return -(error**2) / 2 - math.log(sigma * math.sqrt(2 * math.pi))


def recordings():
    """Each driver changes between time gaps of 1 and 2 s, every 20 s."""
    random, time_s = np.random.default_rng(0), np.arange(400) / 5
    speed_mps, time_gap_s = 12 + 6 * np.sin(time_s / 2), 1 + (time_s // 20) % 2
    columns = {"time_s": time_s, "speed_mps": speed_mps, "time_gap_s": time_gap_s}
    table = pd.concat(pd.DataFrame(columns).assign(episode_id=name) for name in "abc")
    gap_m = (2 + table.time_gap_s * table.speed_mps) * random.lognormal(0, 0.03, len(table))
    closing_mps = -table.time_gap_s * 3 * np.cos(table.time_s / 2)
    return table.assign(
        gap_m=gap_m, relative_speed_mps=closing_mps, acceleration_mps2=3 * np.cos(table.time_s / 2)
    ).reset_index(drop=True)


def test_one_new_module_and_one_preset_are_enough(monkeypatch, tmp_path):
    drive = PRESETS["drive"]
    preset = drive._replace(components=drive.components._replace(observation=Gaps), tuning_rounds=0)
    data, path = recordings(), tmp_path / "gaps.nc"
    with monkeypatch.context() as patched:
        patched.setitem(PRESETS, "gaps", preset)
        size = {"regimes": 2, "scenarios": 1, "chains": 1, "burn_in": 300, "draws": 100}
        priors = {"noise": {"interval_s": 2}}  # which would turn rows into averages
        fhmm_idm.calibrate(data, path, preset="gaps", priors=priors, **size)
        model = fhmm_idm.load_model(path)
    with pytest.raises(fhmm_idm.InputError, match="component 'gaps', which this release lacks"):
        fhmm_idm.load_model(path)

    assert fhmm_idm.summarise(model).regimes["T"].tolist() == pytest.approx([1, 2], abs=0.1)
    assert (fhmm_idm.label(model, data).regime == data.time_gap_s).mean() > 0.98
    assert np.isfinite(fhmm_idm.forecast(model, data, runs=4).gap_m_q50).all()

    # The stream is taken up again from its state just as the gaps change, where memory matters.
    earlier, later = data[data.time_s < 20.1], data[data.time_s > 20.1]
    rows = {"vehicle_id": data.episode_id, "leader_id": "ahead"}
    with fhmm_idm.serve(model, "127.0.0.1:0") as server, fhmm_idm.connect(server.address) as client:
        with client.stream(confirm_leaders=False) as stream:
            first, state = stream.send(earlier.assign(**rows)), stream.state()
        with client.stream(state, confirm_leaders=False) as stream:
            live = pd.concat([first, stream.send(later.assign(**rows))]).sort_index()
    expected = fhmm_idm.filter_states(model, data)
    np.testing.assert_allclose(live.p_regime_1, expected.p_regime_1, rtol=1e-4, atol=1e-12)


def test_a_subclass_that_keeps_its_parents_name_takes_over_no_file(monkeypatch):
    class Mine(SingleRows):
        pass

    drive = PRESETS["drive"]
    mine = drive._replace(components=drive.components._replace(observation=Mine))
    monkeypatch.setitem(PRESETS, "mine", mine)
    with pytest.raises(fhmm_idm.FhmmError, match="Two components are called 'rows'"):
        fhmm_idm.load_model("default-0.1")


def test_two_records_that_numba_could_not_tell_apart_are_refused():
    class Twin(Record):
        share_of_new_gap: float

    with pytest.raises(TypeError, match="Twin has the fields of LiveGaps"):
        implements(interface.remember, Twin)
