"""`controller.compensate_distortion`."""

import numpy as np
import pytest

from ancd.acoustics.noise import white
from ancd.control.distortion import Correction, Resonance, for_engine, from_stored
from ancd.errors import InputError
from ancd.experiment.past_run import open_run
from ancd.native import ffi, lib
from ancd.native.designs import ChainDesign, ControllerDesign, PathsDesign
from ancd.records.folder import StoredRun
from ancd.records.layout import Layout
from ancd.report.export import export
from ancd.report.run import run_page
from ancd.rigs.card.wiring import CardEngine
from ancd.rigs.cost import plain_wiring
from ancd.rigs.engine import Command
from loudspeakers import attenuation_db, creeping_loudspeaker, residual_db, signals
from programs import simulate_config
from support import LONG_DUCT

LINEAR = {"duct": LONG_DUCT, "snr_db": 45}
FAN = {
    "duration": 24,
    "simulation": LINEAR | {"loudspeaker": {"rated_drive": 0.17}},
    "noise": {"kind": "fan", "frequencies": [60]},
    "controller": {"taps": 300},
}
OFF = {"controller.compensate_distortion": False}


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    return simulate_config(tmp_path_factory.mktemp("corrected"), FAN)


def test_it_wins_back_what_distortion_costs_and_says_how_much(tmp_path, corrected):
    without = attenuation_db(simulate_config(tmp_path, FAN, **OFF), 20, 24)
    linear = attenuation_db(simulate_config(tmp_path, FAN | {"simulation": LINEAR}), 20, 24)
    assert linear - without > 8 and attenuation_db(corrected, 20, 24) > linear - 3
    gain = attenuation_db(corrected, 20, 24) - without
    assert corrected.summary["estimated_distortion_gain_db"] == pytest.approx(gain, abs=3)
    facts = run_page(StoredRun(corrected.folder)).facts
    assert "dB without" in facts["Distortion"] and "an rms of" in facts["Loudspeaker drive"]
    assert all(event["level"] == "info" for event in corrected.events())
    assert corrected.summary["corrected_distortion"]


@pytest.mark.parametrize(
    "noise", [{"kind": "fan"}, {"kind": "sweep", "band": [60, 200]}, {"frequencies": [70, 140]}]
)
def test_with_a_linear_loudspeaker_nothing_changes_bit_for_bit(tmp_path, noise):
    config = FAN | {"simulation": LINEAR, "noise": noise, "duration": 15}
    runs = simulate_config(tmp_path, config), simulate_config(tmp_path, config, **OFF)
    assert np.array_equal(*(signals(run, "error") for run in runs))


def stored(corrected, **more):
    return {"controller": {"algorithm": "fixed", "start_from": str(corrected.folder)}, "duration": 4} | more


def test_a_fixed_filter_has_the_correction_from_its_first_second_and_an_export_does_not(tmp_path, corrected):
    run = simulate_config(tmp_path, FAN | stored(corrected))
    assert attenuation_db(run, 2, 4) > attenuation_db(corrected, 20, 24) - 3
    assert attenuation_db(simulate_config(tmp_path, FAN | stored(corrected), **OFF), 2, 4) < 28
    assert "leaves that out" in export(open_run(run.folder), tmp_path / "filter.txt").facts["Distortion"]


def test_it_is_taken_back_from_a_loudspeaker_that_does_not_distort(tmp_path, corrected):
    controller = {"taps": 300, "start_from": str(corrected.folder)}
    run = simulate_config(tmp_path, FAN | {"controller": controller, "simulation": LINEAR, "duration": 12})
    assert run.events("compensation_withdrawn") and attenuation_db(run, 9, 12) > 33
    assert not open_run(run.folder).corrections and "estimated_distortion_gain_db" not in run.summary


def test_a_damaged_correction_is_refused():
    with pytest.raises(InputError, match="damaged"):
        from_stored(np.zeros((1, 13)))


def played_through(correction, level, limit):
    layout = Layout(2000, 0, 1, 1)
    engine = CardEngine(plain_wiring(layout, 8000, 0))
    fixed = ControllerDesign("fixed", 1, 1, 1, 1, {"fixed": 1}, weights=np.ones(1))
    engine.send(
        [
            Command(lib.ANCD_INSTALL_NOISE, design=white(level)),
            Command(lib.ANCD_INSTALL_CHAIN, design=ChainDesign(fixed)),
            Command(lib.ANCD_COMPENSATE, design=PathsDesign(correction=for_engine((correction,), 2000))),
            Command(lib.ANCD_SET_LIMIT, limit),
            *map(Command, (lib.ANCD_SET_GUARD, lib.ANCD_PLAY_NOISE, lib.ANCD_ENGAGE)),
            Command(lib.ANCD_MUTE, at=3000),
        ]
    )
    heard, played = np.full((16000, 1), 0.01, np.float32), np.empty((16000, 2), np.float32)
    lib.ancd_card_callback(ffi.from_buffer(heard), ffi.from_buffer(played), 16000, ffi.NULL, 0, engine.card)
    return layout.take(engine.report().rows, "control", "correction").T


@pytest.mark.parametrize("seed", range(3))
def test_the_engine_plays_the_fitted_formula_within_its_bounds(seed):
    rng = np.random.default_rng(seed)
    correction = Correction(
        Resonance(rng.uniform(30, 150), rng.uniform(0.5, 2)), 0.03, 0.1, rng.normal(0, 0.02, 9)
    )
    drive, added = played_through(correction, 0.1, 0.9)
    assert added[1000:3000] == pytest.approx(correction(drive, 2000)[1000:3000], abs=1e-9)
    assert np.abs(added).max() == pytest.approx(0.1) and not (drive + added)[3030:].any()
    assert np.abs(played_through(correction, 0.1, 0.15).sum(axis=0)).max() == pytest.approx(0.15)


@pytest.mark.slow
def test_it_gains_on_a_loudspeaker_that_is_not_of_the_fitted_form(tmp_path):
    residuals = []
    for keys in (OFF, {}):
        with creeping_loudspeaker(0.25):
            residuals.append(
                residual_db(simulate_config(tmp_path, FAN | {"simulation": LINEAR}, **keys), 20, 24)
            )
    assert residuals[0] - residuals[1] > 5
