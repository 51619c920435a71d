"""Petersen et al., on their duct."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from ancd.acoustics import noise
from ancd.control.algorithms import Plant, algorithm_settings
from ancd.control.design import design_controller
from ancd.control.virtual_sensing import kalman_observer
from ancd.native import ffi, lib, owned
from ancd.native.designs import ChainDesign, Loan, SensorDesign
from ancd.records.layout import Layout, Signals
from ancd.rigs.engine import Command, Engine
from programs import ancd, simulate_config, write_config
from support import ROOT, db, duct_path, through, through_all

PAPER = yaml.safe_load((ROOT / "configs" / "papers" / "petersen.yaml").read_text())
GONE = {"simulation.duct.virtual_mics": []}


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("petersen")
    file = write_config(folder, PAPER | {"model": "rig.npz"})
    return file, ancd("identify", file, "-o", folder / "rig.npz").stdout


def test_the_estimate_is_as_good_as_its_theoretical_limit(calibrated, tmp_path, record):
    file, printed = calibrated
    limit = float(printed.split("theoretical limit is ")[1].split()[0])
    run = simulate_config(tmp_path, file, baseline=29)
    virtual = run.signal("virtual_1")[4000:46000]
    accuracy = db(virtual, virtual - run.signal("estimated_virtual_1")[4000:46000])
    record(accuracy=accuracy, limit=limit)
    assert accuracy >= 23
    assert accuracy == pytest.approx(limit, abs=2)


@pytest.mark.slow
def test_the_kalman_sensor_quietens_the_virtual_point(calibrated, tmp_path, record):
    file, _ = calibrated
    methods = ("kalman", "remote-microphone", "virtual-microphone", "lms-weights")
    runs = {
        name: simulate_config(tmp_path, file, **{"virtual_sensing.method": name}).summary for name in methods
    }
    physical = simulate_config(tmp_path, file, virtual_sensing=None).summary["attenuation_by_mic_db"][
        "virtual_1"
    ]
    record(physical=physical, **{name: summary["attenuation_db"] for name, summary in runs.items()})
    assert runs["kalman"]["attenuation_db"] >= max(23, physical + 15)
    assert runs["remote-microphone"]["attenuation_db"] >= 20
    assert runs["kalman"]["attenuation_db"] > runs["virtual-microphone"]["attenuation_db"] + 10
    assert not any(summary["guard_trips"] for summary in runs.values())


@pytest.mark.slow
def test_an_array_of_microphones_serves_lms_weights_and_several_points(tmp_path):
    array = {"simulation.duct.error_mics": [1.375, 1.425, 1.475], "virtual_sensing.method": "lms-weights"}
    assert simulate_config(tmp_path, PAPER | {"duration": 10}, **array).summary["attenuation_db"] > 15
    duct = {"speakers": [1.5, 1.8], "error_mics": [1.1, 3.2], "virtual_mics": [1.2, 3.35]}
    config = {"simulation": {"duct": duct, "snr_db": 40}, "virtual_sensing": {}, "noise": {"level": 0.03}}
    each = simulate_config(tmp_path, config).summary["attenuation_by_mic_db"]
    assert min(each["virtual_1"], each["virtual_2"]) > 18


def test_without_its_microphone_the_point_gets_quiet_and_the_figure_is_an_estimate(calibrated, tmp_path):
    run = simulate_config(tmp_path, calibrated[0], **GONE)
    shape = {"length": 4.83, "reflection": (0.9, 0.9), "rate": 1600, "taps": 2048}
    d = through(duct_path(4.73, 1.575, **shape), run.signal("reference_1"))
    e = d + through(duct_path(0.1, 1.575, **shape), run.signal("control_1"))
    assert db(d[-10000:], e[-10000:]) >= 23
    assert run.summary["attenuation_db"] is None
    assert run.summary["estimated_attenuation_db"] > 23


def test_a_point_that_the_microphones_cannot_see_draws_a_warning(tmp_path):
    duct = {"speakers": [1.0], "error_mics": [3.35], "virtual_mics": [1.2]}
    file = write_config(tmp_path, {"simulation": {"duct": duct}, "noise": {"kind": "white"}})
    assert "cannot see what happens" in ancd("identify", file, "-o", tmp_path / "rig.npz").stdout


def test_a_model_for_something_else_is_refused_with_the_command_to_run(calibrated, tmp_path):
    file, _ = calibrated
    other = ancd("check", file, "--set", "simulation.duct.error_mics=[1.4, 1.475]", status=2).stderr
    assert f"ancd identify {file} -o" in other and "other channels" in other
    np.savez(tmp_path / "plain.npz", version=1, rate=1600, secondary=np.ones((4, 1, 1)))
    plain = ancd("check", file, "--set", f"model={tmp_path / 'plain.npz'}", status=2).stderr
    assert "no calibration" in plain and "ancd identify" in plain


@pytest.mark.sanitized
def test_the_c_observer_equals_a_kalman_filter():
    rng, physical, virtual, order = np.random.default_rng(0), 2, 2, 7
    A = 0.8 * np.linalg.qr(rng.standard_normal((order, order)))[0]
    K, C, root = (
        0.3 * rng.standard_normal((order, 4)),
        rng.standard_normal((4, order)),
        rng.standard_normal((4, 4)),
    )
    R = root @ root.T
    to_physical, to_virtual = 0.3 * rng.standard_normal((2, 9, 2, 1))

    observer, _ = kalman_observer(A, K, C, R, physical)
    matrix = np.block([[observer.A, observer.B], [observer.C, observer.D]])
    sensor = SensorDesign(physical, virtual, matrix, None, to_virtual)
    controller = design_controller(algorithm_settings("rls", taps=4), Plant(1, 1, virtual, to_virtual))
    layout, loan = Layout(2000, 0, 1, physical, 0, virtual, True), Loan()
    engine = Engine(layout, 0)
    spec = {"primary": loan.filter(rng.standard_normal((5, 2, 1))), "secondary": loan.filter(to_physical)}
    plant = owned(
        lib.ancd_plant_create(engine.native, ffi.new("ancd_plant_spec *", spec)), lib.ancd_plant_destroy
    )
    engine.send(
        [
            Command(
                lib.ANCD_INSTALL_CHAIN, design=ChainDesign(controller, sensor=sensor, to_physical=to_physical)
            ),
            Command(lib.ANCD_INSTALL_NOISE, design=noise.white(1)),
            Command(lib.ANCD_PLAY_NOISE),
            Command(lib.ANCD_SET_LIMIT, 100),
            Command(lib.ANCD_PROBE, 1),
        ]
    )
    lib.ancd_plant_run(plant, 1000, ffi.NULL)
    signals = Signals(engine.report().rows[:, 2:], layout.channels)

    # The engine takes off the running mean first.
    heard = signals["error"] - np.cumsum(signals["error"], axis=0) / np.arange(1, 1001)[:, None]
    state, P, estimates = np.zeros(order), np.eye(order), []
    Cp, Cv = C[:physical], C[physical:]
    for y in np.vstack([np.zeros((500, physical)), heard - through_all(to_physical, signals["control"])]):
        innovation, Re = y - Cp @ state, Cp @ P @ Cp.T + R[:physical, :physical]
        estimates.append(
            Cv @ state + (Cv @ P @ Cp.T + R[physical:, :physical]) @ np.linalg.solve(Re, innovation)
        )
        gain = (A @ P @ Cp.T + K @ R[:, :physical]) @ np.linalg.inv(Re)
        state, P = A @ state + gain @ innovation, A @ P @ A.T + K @ R @ K.T - gain @ Re @ gain.T
    assert_allclose(
        signals["estimated_virtual"], estimates[500:] + through_all(to_virtual, signals["control"]), atol=1e-9
    )
