"""The main job, with defaults: ducts with a fan, in still air and in wind."""

import numpy as np
import pytest

from ducts import attenuation_db, fan_duct, power_between, sound
from programs import ancd, simulate_config, write_config
from support import LONG_DUCT, RATE, db, duct_path, over_40_hz, through

GUARD = {"guard_retry", "guard_tripped", "noise_louder", "transient_passed"}


@pytest.mark.parametrize("number", [0, 1, 2, 8])
@pytest.mark.slow
def test_auto_taps_are_within_1_5_db_of_the_best_by_hand_and_the_band_costs_little(tmp_path, number):
    config = fan_duct(number) | {"duration": 24}
    run = simulate_config(tmp_path, config)
    by_hand = [
        simulate_config(tmp_path, config | {"controller": {"taps": taps, "band": "full"}})
        for taps in (500, 1500)
    ]
    assert run.summary["attenuation_db"] >= max(
        34, *(each.summary["attenuation_db"] - 0.7 for each in by_hand)
    )
    assert (
        run.summary["taps"]
        == run.events("taps_changed")[-1]["taps"]
        == len(np.load(run.folder / "weights.npz")["weights"])
    )
    assert not by_hand[0].events("taps_changed")


def test_auto_taps_start_as_250_do_find_a_late_echo_and_stay_short_where_more_gain_nothing(tmp_path):
    auto, fixed = (simulate_config(tmp_path, {"controller": {"taps": taps}}) for taps in ("auto", 250))
    assert auto.summary["taps"] <= 500
    assert np.array_equal(auto.signal("error_1")[:6000], fixed.signal("error_1")[:6000])
    np.save(tmp_path / "echo.npy", np.eye(1500)[10] + 0.3 * np.eye(1500)[1400])
    np.save(tmp_path / "direct.npy", [0, 1.0])
    paths = {"primary": "echo.npy", "secondary": "direct.npy"}
    echo = simulate_config(tmp_path, {"simulation": {"paths": paths, "snr_db": 40}, "duration": 40})
    assert [event["taps"] for event in echo.events("taps_changed")] == [2000]
    assert echo.summary["attenuation_db"] > 38


def test_several_channels_grow_too(tmp_path):
    config = fan_duct(0) | {"duration": 20}
    run = simulate_config(
        tmp_path,
        config,
        **{"simulation.duct.speakers": [4.6, 5.2], "simulation.duct.error_mics": [5.6, 5.95]},
    )
    assert run.summary["taps"] > 250 and run.summary["attenuation_db"] > 32


@pytest.mark.parametrize(("number", "seed"), [(0, 0), (0, 1), (2, 2), (4, 3), (7, 4)])
@pytest.mark.slow
def test_a_tonal_fan_is_measured_briefly_and_rightly_at_its_tone(tmp_path, number, seed):
    config = fan_duct(number, seed) | {"model": "identify", "duration": 20}
    run = simulate_config(tmp_path, config, **{"noise.kind": "fan"})
    (measured,) = run.events("identified")
    assert measured["seconds"] <= 8 and measured["probe_rise_db"] < 5
    geometry, rate = config["simulation"]["duct"], config["rate"]
    shape = {key: geometry[key] for key in ("length", "reflection", "latency") if key in geometry}
    true = duct_path(geometry["speakers"][0], geometry["error_mics"][0], rate=rate, taps=2048, **shape)
    found = np.load(run.folder / "model.npz")["secondary"].ravel()
    assert abs(np.fft.rfft(found, 4 * rate)[4 * 117] / np.fft.rfft(true, 4 * rate)[4 * 117] - 1) < 0.25
    assert attenuation_db(run, 1)[2:].min() > 10 and run.summary["attenuation_db"] >= 28
    assert not GUARD & set(run.story)


@pytest.mark.parametrize("number", [0, 5, 8])
@pytest.mark.slow
def test_wind_neither_prolongs_the_measurement_nor_reaches_the_loudspeaker(tmp_path, number):
    config = fan_duct(number, turbulence_db=0) | {"model": "identify", "duration": 20}
    run, rate = simulate_config(tmp_path, config), config["rate"]
    assert run.events("identified")[0]["seconds"] <= 8
    assert db(run.signal("turbulence_1"), run.signal("disturbance_1")) == pytest.approx(0, abs=1.5)
    heard = db(*(over_40_hz(x, rate)[15 * rate :] for x in (run.signal("disturbance_1"), sound(run))))
    assert run.summary["attenuation_db"] == pytest.approx(heard, abs=0.05) and heard >= 17
    played = run.signal("control_1")[15 * rate :]
    assert power_between(played, rate, 0, 25) < 0.3 * power_between(played, rate, 25, rate)
    assert not GUARD & set(run.story)


@pytest.mark.parametrize(
    "algorithm", ["fxlms", "kalman", "filtered-rls", "sliding-rls", "preconditioned-fxlms"]
)
def test_the_other_algorithms_are_spared_the_wind_too(tmp_path, algorithm):
    run = simulate_config(tmp_path, fan_duct(0, turbulence_db=0) | {"controller": {"algorithm": algorithm}})
    played = run.signal("control_1")[-10000:]
    assert power_between(played, RATE, 0, 25) < power_between(played, RATE, 25, RATE)
    assert run.summary["attenuation_db"] > 8 and not run.summary["guard_trips"]


def test_a_given_band_gets_quieter_than_it_would_and_the_rest_no_louder(tmp_path):
    config = fan_duct(0) | {"controller": {"taps": 150}}
    runs = [simulate_config(tmp_path, config, **{"controller.band": band}) for band in ([80, 300], "auto")]

    def quieter(run, low, high):
        before, after = (
            power_between(run.signal(name)[-10000:], RATE, low, high) for name in ("disturbance_1", "error_1")
        )
        return 10 * np.log10(before / after)

    assert quieter(runs[0], 80, 300) > quieter(runs[1], 80, 300) + 1.5
    assert min(quieter(runs[0], 40, 80), quieter(runs[0], 300, 400), quieter(runs[0], 400, 520)) > -0.5
    assert runs[0].summary["attenuation_db"] == pytest.approx(quieter(runs[0], 80, 300), abs=1.5)


@pytest.mark.parametrize(
    ("band", "cure"), [([300, 80], "is empty; write"), ([80, 1200], "Nyquist, 1000 Hz; lower it")]
)
def test_an_impossible_band_is_refused_with_its_cure(tmp_path, band, cure):
    file = write_config(tmp_path, {"simulation": {}, "controller": {"band": band}})
    assert cure in ancd("check", file, status=2).stderr.partition("controller.band")[2]


@pytest.mark.parametrize("over", [0, 3])
@pytest.mark.parametrize("levels", [(0.005, 0.05), (0.05, 0.005)], ids=["up", "down"])
@pytest.mark.parametrize(("kind", "taps"), [("band", 250), ("fan", "auto")])
def test_a_change_of_20_db_is_followed_with_no_mute(tmp_path, kind, taps, levels, over):
    step = {"at": 8, "do": "noise-level", "level": levels[1], "over": over}
    config = {"noise": {"kind": kind, "level": levels[0]}, "controller": {"taps": taps}, "schedule": [step]}
    run = simulate_config(tmp_path, fan_duct(0) | config | {"duration": 16})
    noise = run.signal("disturbance_1")
    assert db(noise[-8000:], noise[8000:16000]) == pytest.approx(20 * np.log10(levels[1] / levels[0]), abs=3)
    assert attenuation_db(run, 0.5)[3:].min() > 10
    assert not GUARD & set(run.story)


def test_a_fan_that_speeds_up_slows_down_and_stops_is_followed_with_no_mute(tmp_path):
    speed = np.interp(np.arange(40 * RATE) / RATE, [8, 14, 18, 26, 29, 32], [1, 1.5, 1.5, 0, 0, 1])
    phase = 2 * np.pi * np.cumsum(100 * speed) / RATE
    rush = through(
        duct_path(0, 1, reflection=(0, 0), cutoff=500), np.random.default_rng(0).standard_normal(len(speed))
    )
    np.save(tmp_path / "fan.npy", speed**2.5 * (np.sin(phase) + 0.5 * np.sin(2 * phase) + 0.2 * rush))
    run = simulate_config(
        tmp_path, fan_duct(0) | {"noise": {"file": "fan.npy", "level": 0.03}, "duration": 40}
    )
    seconds = attenuation_db(run, 1)
    assert min(seconds[2:21].min(), seconds[32:].min()) > 15
    assert not GUARD & set(run.story)


def test_a_temperature_ramp_passes_through_the_same_ducts_as_steps_do(tmp_path):
    def noise(**step):
        schedule = [{"at": 1, "do": "temperature"} | step]
        return simulate_config(tmp_path, {"duration": 8, "schedule": schedule}).signal("disturbance_1")

    ramp = noise(celsius=30, over=4)
    assert np.array_equal(ramp[6000:6500], noise(celsius=25)[6000:6500])
    assert np.array_equal(ramp[10000:], noise(celsius=30)[10000:])


@pytest.mark.parametrize("seed", [3, 6])
def test_fxlms_takes_smaller_steps_when_the_guard_catches_it_diverging(tmp_path, seed):
    config = fan_duct(seed=seed, duct=LONG_DUCT | {"latency": 0.0095}) | {"duration": 13}
    config |= {"noise": {"kind": "fan", "level": 0.03}, "controller": {"algorithm": "fxlms"}}
    run = simulate_config(tmp_path, config)
    assert attenuation_db(run, 1)[-4:].min() > 10 and run.story.count("transient_passed") <= 1
    assert run.summary["halved_steps"] and not run.summary["guard_trips"]
