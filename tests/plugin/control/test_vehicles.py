"""A driver keeps to what its vehicle's type says."""

import numpy as np
import pytest

import fhmm_idm

LEADER = '<vehicle id="leader" route="r" depart="0" departPos="60" departSpeed="0">'
LEADER += '<stop lane="out_0" endPos="1000" duration="30"/></vehicle>'


def test_a_truck_keeps_to_its_acceleration_and_braking_and_to_a_longer_gap(road, tmp_path):
    def run(vehicle_class, **options):
        routes = f'<vType id="own" vClass="{vehicle_class}" accel="0.9" decel="3" length="5"/>'
        routes += '<vType id="DEFAULT_VEHTYPE" maxSpeed="12" sigma="0"/>' + LEADER
        routes += '<flow id="f" type="own" route="r" number="12" period="3"/>'
        settings = {"types": ["own"], "sumo_options": ["--end", 230], "seed": 1} | options
        return fhmm_idm.simulate("default", road(routes), tmp_path, **settings).trajectories()

    cars, trucks = run("passenger"), run("truck")
    assert trucks.acceleration_mps2.max() == pytest.approx(0.9)
    assert np.quantile(trucks.acceleration_mps2.dropna(), 0.002) > -3 - 1e-6
    steady = "150 < time_s < 200"
    ratio = trucks.query(steady).gap_m.mean() / cars.query(steady).gap_m.mean()
    assert ratio == pytest.approx(1.4, abs=0.15)
    own_model = run("truck", type_models={"own": "default"})
    assert own_model.query(steady).gap_m.mean() < 1.15 * cars.query(steady).gap_m.mean()
