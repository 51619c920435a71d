"""The table of recovery's states, and the cases that the old detectors got wrong."""

import numpy as np
import pytest
import soundfile
from scipy import signal, stats

from ancd.monitor.diagnosis import Finding
from ancd.supervisor.recovery import MOVES, Cue, State
from ducts import attenuation_db, fan_duct
from invariants import loudness
from machine_noise import machine_noise
from played import Played
from programs import simulate_config
from scenarios import Scenario
from support import LONG_DUCT, ROOT, block_powers

FOLLOWED = {"identification": {"follow": True}, "controller": {"taps": 500}}


def test_the_manual_has_the_table_of_states():
    text = (ROOT / "docs" / "architecture.md").read_text()
    lines = [line.split("|")[1:4] for line in text.splitlines() if line.startswith("| `")]
    documented = {
        (state.strip(" `"), cue.strip(" `"), target.strip(" `"))
        for state, cues, target in (line for line in lines if line[0].strip(" `") in State.__members__)
        for cue in cues.split(",")
    }
    assert documented == {
        (a.name, cue.name, b.name) for a, moves in MOVES.items() for cue, b in moves.items()
    }


def test_only_a_gone_channel_can_keep_control_silent():
    """The last look at a pilot always gives one of these findings."""
    for state in (State.CHECKING, State.HOLDING):
        assert {Finding.AS_MODELLED, Finding.RESHAPED, Finding.JUMP, Finding.GONE} <= MOVES[state].keys()
    assert MOVES[State.WAITING].keys() == {Cue.CHANNEL_BACK}


@pytest.mark.parametrize(("hertz", "snr_db"), [(90, 30), (90, 40), (120, 30)])
def test_an_algorithm_with_no_model_cancels_a_tone_undisturbed(tmp_path, hertz, snr_db):
    config = {"duration": 12, "noise": {"frequencies": [hertz]}, "controller": {"algorithm": "meckf"}}
    run = simulate_config(tmp_path, config | {"simulation": {"snr_db": snr_db}})
    assert attenuation_db(run, 0.25)[-16:].min() > snr_db - 3
    assert run.summary["attenuation_db"] == pytest.approx(snr_db, abs=1) and not run.summary["pauses_s"]


def test_impulsive_noise_is_cancelled_as_well_with_the_guard_as_without(tmp_path):
    noise = stats.levy_stable.rvs(1.5, 0, size=12000, random_state=1)
    soundfile.write(tmp_path / "impulses.wav", noise / abs(noise).max(), 2000, "FLOAT")
    config = {"duration": 6, "noise": {"file": "impulses.wav", "level": 0.01}}
    config["controller"] = {"algorithm": "fxlms", "taps": 128, "band": "full"}
    on, off = (
        simulate_config(tmp_path, config | {"safety": {"on_divergence": each}}) for each in ("stop", "ignore")
    )
    assert "guard_retry" not in on.story
    assert on.summary["attenuation_db"] > off.summary["attenuation_db"] - 0.5 > 3


def test_a_low_rate_has_no_false_pause(tmp_path):
    run = simulate_config(tmp_path, {"rate": 200})
    assert not run.summary["pauses_s"] and run.summary["attenuation_db"] > 29


def test_after_a_retry_the_default_algorithm_is_about_as_quick_as_from_cold(tmp_path):
    """The knob is turned up for a moment, and the config does not let the model be mended."""
    steps = [{"at": 1.6, "do": "amplifier", "gain_db": 9}, {"at": 2.7, "do": "amplifier", "gain_db": 0}]
    run = simulate_config(
        tmp_path, fan_duct() | {"controller": {"taps": 500}, "duration": 8, "schedule": steps}
    )
    (retry,) = run.events("guard_retry")
    assert attenuation_db(run, 0.5)[round(2 * (retry["t"] + 2.5)) :].min() > 27


def test_weights_that_control_started_from_survive_a_swell(tmp_path):
    config = fan_duct() | {"controller": {"taps": 500}, "duration": 5}
    config["controller"]["start_from"] = str(simulate_config(tmp_path, config).folder)
    step = {"at": 1.3, "do": "talk", "level_db": 20, "over": 0.6}
    run = simulate_config(tmp_path, config | {"schedule": [step], "duration": 4})
    assert not run.signal("control_1")[2600:4000].all(), "the guard muted"
    assert "guard_retry" not in run.story and attenuation_db(run, 0.25)[13:].min() > 27


@pytest.mark.parametrize("celsius", [0, 42])
def test_a_sudden_change_of_the_air_is_mended_with_no_measurement(tmp_path, celsius):
    step = {"at": 4, "do": "temperature", "celsius": celsius}
    run = simulate_config(tmp_path, fan_duct() | FOLLOWED | {"duration": 10, "schedule": [step]})
    assert run.summary["estimated_warming_c"] == pytest.approx(celsius - 20, abs=1)
    assert attenuation_db(run, 0.5)[-3:].min() > 27 and "recovery_started" not in run.story


def test_a_frozen_filter_is_mended_for_a_jump_and_not_erased(tmp_path):
    steps = [{"at": 4, "do": "freeze"}, {"at": 5, "do": "amplifier", "gain_db": 9}]
    run = simulate_config(tmp_path, fan_duct() | FOLLOWED | {"duration": 9, "schedule": steps})
    assert "guard_retry" not in run.story and attenuation_db(run, 1)[-2:].min() > 20


def test_a_pilot_that_waits_for_a_microphone_adds_under_a_decibel(tmp_path):
    step = {"at": 4, "do": "unplug", "channel": "reference_1"}
    run = simulate_config(tmp_path, fan_duct() | FOLLOWED | {"duration": 9, "schedule": [step]})
    heard, noise = (block_powers(run.signal(name), 6000)[-1] for name in ("error_1", "disturbance_1"))
    assert 1.01 < heard / noise < 1.26 and np.all(run.signal("control_1")[-6000:])


@pytest.mark.parametrize("channel", ["reference_1", "error_1"])
@pytest.mark.parametrize("gain_db", [11, 20])
def test_nor_does_it_run_away_when_the_amplifier_is_turned_up_meanwhile(tmp_path, channel, gain_db):
    steps = [{"at": 3, "do": "unplug", "channel": channel}, {"at": 5, "do": "amplifier", "gain_db": gain_db}]
    run = simulate_config(tmp_path, fan_duct() | FOLLOWED | {"duration": 10, "schedule": steps})
    played, before = block_powers(run.signal("control_1"), 2000)[[-1, 4]]
    assert played < before


def write_rain(folder):
    """Eight drops a second, of very different sizes, with little between them."""
    rng = np.random.default_rng(0)
    drops = (rng.random(30000) < 0.004) * rng.lognormal(0, 1, 30000) + 0.005 * rng.standard_normal(30000)
    rain = signal.lfilter(*signal.butter(2, [80, 700], "band", fs=2000), drops)
    soundfile.write(folder / "rain.wav", rain / abs(rain).max(), 2000, "FLOAT")
    return fan_duct() | FOLLOWED | {"noise": {"file": "rain.wav", "level": 0.03}}


@pytest.mark.parametrize("channel", ["control_1", "error_1"])
def test_a_lull_in_the_noise_does_not_change_which_channel_is_named(tmp_path, channel):
    step = {"at": 4, "do": "unplug", "channel": channel}
    run = simulate_config(tmp_path, write_rain(tmp_path) | {"duration": 8, "schedule": [step]})
    named = run.events("microphone_dead", "loudspeaker_silent")
    assert {each.get("microphone") or each["loudspeaker"] for each in named} == {channel}


def test_the_blows_of_a_hammer_are_cancelled_from_cold_and_leave_the_guard_no_slacker(tmp_path):
    """Each is over before the guard has listened."""
    rng, since_blow = np.random.default_rng(0), (np.arange(26000) / 2000 + 1.25) % 1.3
    blows = rng.standard_normal(26000) * (np.exp(-since_blow / 0.02) + 0.005)
    soundfile.write(tmp_path / "hammer.wav", 0.1 * blows, 2000, "FLOAT")
    config = fan_duct() | {"noise": {"file": "hammer.wav", "level": 0.01}, "duration": 13, "controller": {}}
    played = Played(Scenario(config | {"schedule": [{"at": 11, "do": "amplifier", "gain_db": 8}]}), tmp_path)
    assert played.true_db(8, 11) > 15 and loudness(played)[0].max() < 8


def test_a_fan_that_comes_on_during_a_hold_is_no_failure_of_control(tmp_path):
    noise = np.r_[np.zeros(3000), machine_noise("hum", seconds=4)]
    soundfile.write(tmp_path / "late.wav", 0.1 * noise, 2000, "FLOAT")
    run = simulate_config(
        tmp_path, fan_duct() | {"noise": {"file": "late.wav", "level": 0.02}, "duration": 5}
    )
    assert "guard_retry" not in run.story and run.summary["attenuation_db"] > 15


def test_one_of_two_loudspeakers_is_named_and_waited_for(tmp_path):
    rig = fan_duct(duct=LONG_DUCT | {"speakers": [4.4, 5.2], "error_mics": [5.6, 5.95]})
    config = rig | {"model": "identify", "noise": {"kind": "fan", "level": 0.03}, "duration": 7}
    run = simulate_config(
        tmp_path, config | {"schedule": [{"at": 4, "do": "unplug", "channel": "control_2"}]}
    )
    (named,) = run.events("loudspeaker_silent", "loudspeaker_recovered", "guard_retry")
    assert named["loudspeaker"] == "control_2" and named["t"] < 5


@pytest.mark.parametrize(
    ("channel", "controller", "at"),
    [
        ("error_1", {"taps": 250}, 1.2),  # while control converges, which explains a step down
        (
            "error_1",
            {"structure": "feedback", "algorithm": "fxlms"},
            3.4,
        ),  # the unused reference hears the pilot
        ("control_1", {"taps": 8}, 3),  # control took too little off to be missed
    ],
)
def test_a_rig_that_is_not_followed_names_a_pulled_cable_too(tmp_path, channel, controller, at):
    config = fan_duct(snr_db=25) | {"controller": controller, "duration": 7}
    run = simulate_config(tmp_path, config | {"schedule": [{"at": at, "do": "unplug", "channel": channel}]})
    (named,) = run.events("microphone_dead", "loudspeaker_silent")
    assert (named.get("microphone") or named["loudspeaker"]) == channel and named["t"] < at + 2
    assert all((each["attenuation_db"] or 0) < 20 for each in run.events("status") if each["t"] > at + 1)


def test_a_microphone_that_is_pulled_during_a_mute_gives_no_figure(tmp_path):
    steps = [{"at": 2.9, "do": "mute"}, {"at": 3, "do": "unplug", "channel": "error_1"}]
    run = simulate_config(tmp_path, fan_duct() | {"duration": 7, "schedule": steps})
    assert [each["attenuation_db"] for each in run.events("status")[-3:]] == [None] * 3


def test_an_algorithm_with_no_model_gets_a_true_try_after_each_trip(tmp_path):
    steps = [{"at": at, "do": do, "channel": "error_1"} for at, do in ((1.1, "unplug"), (3, "plug"))]
    config = {"duration": 14, "controller": {"algorithm": "meckf", "taps": 16}, "schedule": steps}
    run = simulate_config(tmp_path, fan_duct() | config | {"noise": {"kind": "white", "level": 0.1}})
    trips = run.story.count("guard_tripped")
    assert trips > 2 and trips <= run.story.count("control_started") <= 1 + trips
