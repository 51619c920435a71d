"""A cure is followed as a user would follow it, and has to gain about what was promised."""

import numpy as np
import pytest

from advised import advised
from ancd.records.folder import StoredRun
from ancd.report.run import run_page
from programs import simulate_config
from support import LONG_DUCT, PRIMARY, SECONDARY, duct_path, fan_noise, through

FAN_DUCT = {"duct": LONG_DUCT, "snr_db": 40}
USUAL = {"duration": 7, "noise": {"level": 0.03}, "controller": {"taps": 300}}
VIRTUAL = {"duct": {"error_mics": [3.2], "virtual_mics": [3.3]}, "snr_db": 40}
RIGS = {
    "causality": {"simulation": {"duct": {"reference_mics": [0.1], "latency": 0.04}}},
    "the band": {"simulation": FAN_DUCT, "noise": {"frequencies": [24], "level": 0.03}},
    "the feedback path": {"simulation": FAN_DUCT, "model": {"secondary": "s.npy"}},
    "the virtual sensor": {
        "simulation": VIRTUAL,
        "virtual_sensing": {"method": "virtual-microphone", "order": 24},
    },
    "the prior": {"controller": {"taps": 300, "delta": 0.1}},
    "distortion": {"simulation": {"snr_db": 50, "loudspeaker": {"rated_drive": 0.1}}, "model": "identify"},
    "the leak": {"controller": {"taps": 300, "algorithm": "fxlms", "leak": 0.001}},
    "wind": {"simulation": FAN_DUCT | {"turbulence_db": 20}, "noise": {"kind": "fan", "level": 0.03}},
    "hum or a tone": {"simulation": {"stray_tone": {"frequency": 100, "level_db": -15}}},
    "a noise that the reference does not hear": {"simulation": {"stray_tone": {}}},
}


@pytest.mark.parametrize("cause", RIGS)
@pytest.mark.slow
def test_the_cause_is_named_and_its_cure_gains(tmp_path, cause):
    np.save(tmp_path / "s.npy", duct_path(5.2, 5.95, 6, taps=1024))
    result = advised(tmp_path, USUAL | {"simulation": {}} | RIGS[cause])
    assert result.cause.name == cause, result.cause
    assert result.gained_db > 0.7 * result.cause.gain_db > 1


def held_back_by(folder, config):
    return run_page(StoredRun(simulate_config(folder, USUAL | config).folder)).facts["Held back by"]


def test_hum_in_both_microphones_is_not_a_case_for_hybrid(tmp_path):
    x, time = 0.03 * fan_noise(16000, 2000, 0), np.arange(16000) / 2000
    d = through(PRIMARY, x)
    hum = 0.2 * (np.sin(2 * np.pi * 49.97 * time) + 0.5 * np.sin(2 * np.pi * 149.91 * time))
    for name, values in (("x", x + x.std() * hum), ("d", d + d.std() * hum), ("s", SECONDARY)):
        np.save(tmp_path / f"{name}.npy", values)
    rig = {"recording": {"reference": "x.npy", "disturbance": "d.npy"}, "paths": {"secondary": "s.npy"}}
    text = held_back_by(tmp_path, {"simulation": rig})
    assert text.startswith("hum") and "50 Hz" in text and "hybrid" not in text


def test_tones_that_are_the_noise_are_no_hum_and_a_late_mute_hides_no_cause(tmp_path):
    tones = {"noise": {"frequencies": [60, 120, 180], "level": 0.03}, "controller": {"taps": 100}}
    assert held_back_by(tmp_path, tones).startswith("coherence")
    steps = [{"at": 5, "do": "mute"}, {"at": 6, "do": "resume"}]
    assert held_back_by(tmp_path, {"schedule": steps, "controller": {"taps": 60}}).startswith("taps")
    reset = [{"at": 7, "do": "reset"}]
    assert held_back_by(tmp_path, {"schedule": reset, "duration": 8}).startswith("an interruption")


def test_no_setting_is_promised_on_the_heels_of_a_change(tmp_path):
    step = {"at": 3, "do": "noise-level", "level": 0.02, "over": 1}
    text = held_back_by(tmp_path, {"schedule": [step], "controller": {"taps": 60}})
    assert text.startswith("not known") and "4.0 s" in text and "would gain" not in text


def test_more_taps_promise_no_more_than_a_distorting_loudspeaker_allows(tmp_path):
    rig = {"snr_db": 50, "loudspeaker": {"rated_drive": 0.1}}
    result = advised(tmp_path, USUAL | {"simulation": rig, "controller": {"taps": 16}, "model": "identify"})
    assert result.cause.name == "taps" and result.gained_db > 0.7 * result.cause.gain_db


def test_what_the_summary_says_of_an_algorithm_or_the_clocks_comes_before_any_trial(tmp_path):
    run = simulate_config(tmp_path, USUAL | {"duration": 4, "controller": {"taps": 60}})

    def with_summary(**more):
        return run_page(StoredRun(run.folder, run.summary | more)).facts["Held back by"]

    assert with_summary(algorithm_fault="mine.py, line 9: NaN").endswith("mine.py, line 9: NaN")
    assert with_summary(estimated_clock_drift_ppm=-120).startswith("two clocks")
    assert with_summary(estimated_clock_drift_ppm=2).startswith("taps")
    own = with_summary(algorithm="mine")
    assert own.startswith("taps") and "would gain" not in own


def test_wind_that_trips_the_guard_in_the_full_band_is_a_case_for_the_usual_one(tmp_path):
    windy = {"simulation": FAN_DUCT | {"turbulence_db": 10}, "noise": {"kind": "fan", "level": 0.03}}
    result = advised(tmp_path, windy | {"duration": 10, "controller": {"band": "full"}})
    assert result.cause.settings == {"controller.band": "auto"}
    assert result.gained_db > 0.7 * result.cause.gain_db


@pytest.mark.parametrize(("hertz", "level"), [(60, 0.05), (83, 0.08)], ids=["periodic", "trips the guard"])
def test_a_distorted_tone_is_distortion(tmp_path, hertz, level):
    rig = {"snr_db": 50, "loudspeaker": {"rated_drive": 0.1}}
    tone = {"frequencies": [hertz], "level": level}
    result = advised(tmp_path, {"duration": 7, "simulation": rig, "noise": tone})
    assert result.cause.name == "distortion" and result.gained_db > 0.7 * result.cause.gain_db > 1


def test_another_source_at_a_harmonic_of_the_tone_is_no_distortion(tmp_path):
    config = {"simulation": {"stray_tone": {"frequency": 216}}, "noise": {"frequencies": [72], "level": 0.05}}
    assert held_back_by(tmp_path, config).startswith("a noise that the reference does not hear")


@pytest.mark.parametrize("hertz", [50, 150])
def test_one_line_may_be_hum_or_sound_and_hybrid_is_only_for_sound(tmp_path, hertz):
    text = held_back_by(tmp_path, {"simulation": {"stray_tone": {"frequency": hertz}}})
    assert text.startswith("hum or a tone") and "Seal the error microphone" in text
    assert text.count("hybrid") == text.count("Only if it is sound") == (hertz == 150)


def test_a_band_that_misses_the_noise_is_named(tmp_path):
    config = {"noise": {"level": 0.03, "band": [200, 500]}, "controller": {"band": [60, 120]}}
    result = advised(tmp_path, USUAL | config | {"simulation": {"snr_db": 40}})
    assert result.cause.name == "the band" and result.gained_db > 0.7 * result.cause.gain_db > 1


def test_a_warmed_duct_that_trips_the_guard_gets_its_cause_and_settings(tmp_path):
    config = {"simulation": FAN_DUCT, "noise": {"kind": "fan", "level": 0.03}, "duration": 17}
    step = {"at": 2, "do": "temperature", "celsius": 45, "over": 10}
    result = advised(tmp_path, config | {"schedule": [step], "safety": {"on_divergence": "mute"}})
    assert not result.before_db and result.gained_db > 0.7 * result.cause.gain_db > 1
    assert "`simulation.duct.celsius: 45`" in str(result.cause)
    assert "`identification.follow: true`" in str(result.cause)
