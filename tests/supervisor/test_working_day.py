"""People about a simulated duct. `python -m benchmarks day` has more ducts, and the card."""

import numpy as np
import pytest
from scipy import integrate

import invariants
from ancd.config.schedule import Step
from ancd.rigs import session, simulator
from ancd.rigs.engine import Command
from ducts import attenuation_db, fan_duct, power_between
from invariants import Played, loudness
from programs import ancd, simulate_config, write_config
from scenarios import Scenario
from support import LONG_DUCT, RATE, SECONDARY, block_powers, db, through
from working_day import START, UPSETS, back_after, play

FOLLOWED = {"model": "exact", "identification": {"follow": True}, "controller": {"taps": 500}}
NAMED = {
    "amplifier off": ("loudspeaker_silent", "control_1"),
    "error microphone": ("microphone_dead", "error_1"),
    "reference": ("microphone_dead", "reference_1"),
}


@pytest.mark.parametrize("upset", UPSETS)
def test_it_is_soon_back_with_no_probe_and_names_what_was_pulled(tmp_path, upset):
    played = play(tmp_path, upset, 2, "band", **FOLLOWED)
    run = played.run
    assert back_after(played, upset) <= UPSETS[upset][2]
    assert loudness(played)[0].max() < 6 and not list(invariants.figures_are_true(played))
    assert not {"recovery_started", "guard_tripped"} & set(run.story)
    faults = run.events("loudspeaker_silent", "microphone_dead")
    named = [(fault["event"], fault.get("microphone") or fault["loudspeaker"]) for fault in faults]
    assert named == ([NAMED[upset]] if upset in NAMED else [])
    if upset in NAMED:
        status = run.events("status")[10]
        assert (status["state"], status["attenuation_db"], [*status["faults"]]) == (
            "muted",
            None,
            [named[0][1]],
        )
        adapting = played.rows[:, 1].astype(int) & simulator.lib.ANCD_ADAPTING
        assert not adapting[round((START + 0.6) * played.rate) : round((START + 5) * played.rate)].any()
    knob = {"knob up": 8, "knob down": -8}.get(upset, 0)
    assert run.summary["estimated_gain_db"] == pytest.approx(knob, abs=0.5)
    assert abs(run.summary["estimated_warming_c"]) < 0.5


@pytest.mark.parametrize("structure", ["feedforward", "hybrid", "feedback"])
@pytest.mark.parametrize("channel", ["error_1", "control_1"])
def test_a_run_that_ends_with_a_cable_out_has_no_figure_and_says_why(tmp_path, structure, channel):
    config = {"noise": {"kind": "fan", "level": 0.03}, "controller": {"structure": structure}, "duration": 9}
    steps = [{"at": 5, "do": "unplug", "channel": channel}]
    run = simulate_config(tmp_path, config | {"simulation": {"snr_db": 60}, "schedule": steps})
    assert run.summary["attenuation_db"] is None and channel in run.summary["no_figure"]
    assert run.signal("error_1")[-2000:].std() > 1e-5, "it keeps its hiss"


@pytest.mark.parametrize("seed", [0, 1])
def test_a_microphone_pulled_at_its_own_hiss_is_named_within_five_seconds(tmp_path, seed):
    config = {"noise": {"kind": "fan", "level": 0.03}, "simulation": {"seed": seed}, "duration": 11}
    steps = [{"at": 5, "do": "unplug", "channel": "error_1"}]
    played = Played(Scenario(config | {"controller": {}, "schedule": steps}), tmp_path)
    assert played.run.events("microphone_dead")[0]["t"] < 5 + 5
    assert played.run.summary["attenuation_db"] is None
    assert loudness(played)[0].max() < 1
    for status in played.run.events("status")[5:]:
        if status["attenuation_db"] is not None:
            assert status["attenuation_db"] == pytest.approx(
                played.true_db(status["t"] - 1, status["t"]), abs=1.5
            )


@pytest.mark.parametrize("channel", ["error_1", "reference_1", "control_1"])
def test_a_cable_that_is_out_from_the_baseline_on_does_no_lasting_harm(tmp_path, channel):
    steps = [{"at": 0, "do": "unplug", "channel": channel}, {"at": 4, "do": "plug", "channel": channel}]
    run = simulate_config(tmp_path, fan_duct(2) | FOLLOWED | {"duration": 10, "schedule": steps})
    assert attenuation_db(run, 0.5)[16:].min() > 29


def test_talk_in_the_baseline_leaves_the_guard_no_slacker_and_a_mended_jump_is_not_scored(tmp_path):
    steps = [{"at": 0, "do": "talk", "level_db": 15, "over": 1}, {"at": 12, "do": "amplifier", "gain_db": 8}]
    run = simulate_config(tmp_path, fan_duct(2) | FOLLOWED | {"duration": 15, "schedule": steps})
    assert attenuation_db(run, 0.5)[4:].min() > -10 and run.summary["attenuation_db"] > 29


def test_feedback_has_no_use_for_the_reference(tmp_path):
    config = fan_duct(2) | {"noise": {"kind": "fan", "level": 0.03}, "controller": {"structure": "feedback"}}
    run = simulate_config(
        tmp_path, config, duration=7, schedule=[{"at": 4, "do": "unplug", "channel": "reference_1"}]
    )
    assert attenuation_db(run, 0.5)[6:].min() > 8 and "microphone_dead" not in run.story


def test_feedback_that_howls_is_muted_within_half_a_second(tmp_path):
    config = {"simulation": {"fan": True}, "noise": {"kind": "fan", "level": 0.03, "frequencies": [150]}}
    steps = [
        {"at": 3, "do": "temperature", "celsius": -5, "over": 3},
        {"at": 8, "do": "delay", "samples": 14},
    ]
    played = Played(Scenario(config | {"controller": {"structure": "feedback"}, "schedule": steps}), tmp_path)
    assert loudness(played)[0].max() < 8 and "guard_retry" in played.run.story


def test_a_mute_silences_the_probe_too_and_the_measurement_waits_for_resume(tmp_path):
    steps = [
        {"at": 1.5, "do": "temperature", "celsius": 80},
        {"at": 6, "do": "mute"},
        {"at": 7, "do": "resume"},
    ]
    run = simulate_config(tmp_path, {"simulation": {"fan": True}, "schedule": steps, "duration": 22})
    control = run.signal("control_1")
    assert run.events("recovery_started")[0]["t"] < 5
    assert control[11800:12000].all() and not control[12050:14000].any()
    assert run.events("model_mismatch")[0]["t"] > 7 and run.summary["attenuation_db"] > 25


def test_after_a_trip_a_jump_that_the_pilot_has_shown_needs_no_probe(tmp_path):
    run = simulate_config(tmp_path, {"simulation": {"model_delay": 3, "fan": True}, "duration": 7})
    (tripped,), (aligned,) = run.events("guard_tripped"), run.events("model_aligned")
    assert tripped["rule"] in ("burst", "sustained") and aligned["t"] < tripped["t"] + 0.3
    assert aligned["delay_samples"] == pytest.approx([-3], abs=0.05) and run.summary["attenuation_db"] > 27


@pytest.mark.parametrize("seed", [1, 5])
def test_a_model_that_is_only_late_is_aligned_under_a_blade_tone(tmp_path, seed):
    config = fan_duct(5, seed, model_delay=7) | {"noise": {"kind": "fan", "level": 0.03}, "duration": 10}
    run = simulate_config(tmp_path, config)
    assert run.events("model_aligned")[0]["delay_samples"] == pytest.approx([-7], abs=0.2)
    assert "model_mismatch" not in run.story


def test_the_dither_goes_by_what_is_left_in_the_band(tmp_path):
    config = {"simulation": {"snr_db": 50, "stray_tone": {"frequency": 500, "level_db": 0}}, "duration": 12}
    config |= {"noise": {"level": 0.05, "band": [80, 300]}, "controller": {"band": [80, 300], "taps": 250}}
    on, off = (simulate_config(tmp_path, config, **{"identification.follow": each}) for each in (True, False))
    assert on.summary["attenuation_db"] > off.summary["attenuation_db"] - 1 > 30


def test_with_the_fan_off_it_measures_in_the_silence_and_waits(tmp_path):
    config = fan_duct(2, snr_db=-20) | {"model": "identify", "noise": {"level": 3e-5}, "duration": 26}
    run = simulate_config(
        tmp_path, config, schedule=[{"at": 12, "do": "noise-level", "level": 0.03, "over": 2}]
    )
    assert "wait for the noise" in run.events("rig_warning")[0]["note"]
    assert attenuation_db(run, 0.5)[44:].min() > 30


def test_talk_during_the_start_gives_no_verdict_on_the_rig(tmp_path, monkeypatch):
    class WithTalk(simulator.Simulator):
        def __init__(self, experiment):
            super().__init__(experiment)
            self.upsets.pending = [(0, Step(at=0, do="talk", level_db=-5, over=12))]

    monkeypatch.setattr(session, "Simulator", WithTalk)
    config = fan_duct(2) | {"model": "identify", "noise": {"kind": "fan", "level": 0.03}, "duration": 28}
    run = simulate_config(tmp_path, config)
    assert "rig_warning" not in run.story and attenuation_db(run, 0.5)[-8:].min() > 29


def test_the_upsets_are_exact_to_the_sample(tmp_path):
    steps = [{"at": 2, "do": "amplifier", "gain_db": -6.0206}, {"at": 3, "do": "delay", "samples": 5}]
    config = {"simulation": {"snr_db": 200}, "safety": {"on_divergence": "ignore"}, "duration": 4}
    run = simulate_config(tmp_path, config | {"schedule": [{"at": 1.5, "do": "freeze"}, *steps]})
    u = run.signal("control_1")
    played = np.r_[u[:4000], u[4000:6000] / 2, u[5995:-5] / 2]
    anti_noise = run.signal("error_1") - run.signal("disturbance_1")
    assert db(anti_noise, anti_noise - through(SECONDARY, played)) > 50


def test_talk_has_its_level_over_the_noise_and_ends(tmp_path):
    quiet, talking = (
        simulate_config(tmp_path, {"duration": 26, "schedule": [{"at": 0, "do": "mute"}, *steps]}).signal(
            "disturbance_1"
        )
        for steps in ([], [{"at": 1, "do": "talk", "level_db": -5, "over": 23}])
    )
    voice = talking - quiet
    assert db(voice[2000:48000], quiet) == pytest.approx(-5, abs=0.3)
    assert not voice[:2000].any() and not voice[48000:].any()


def test_the_loudspeaker_distorts_as_its_equation_says(tmp_path):
    np.save(tmp_path / "wire.npy", [1.0])
    rig = {"paths": {"primary": "wire.npy", "secondary": "wire.npy"}, "snr_db": 200}
    config = {"simulation": rig | {"loudspeaker": {"resonance": 70, "rated_drive": 0.1}}, "duration": 4}
    run = simulate_config(
        tmp_path, config | {"noise": {"frequencies": [50]}, "controller": {"algorithm": "fxlms", "taps": 2}}
    )
    u, heard = (
        run.signal("control_1")[-2000:] / 0.1,
        (run.signal("error_1") - run.signal("disturbance_1"))[-2000:],
    )

    def slopes(state, time, drive):
        x, speed, _ = state
        b = 1 / (1 + 0.04 * x + 0.2 * x**2)
        acceleration = b * drive - (0.25 + b**2) * speed - (1 + 0.06 * x + 0.25 * x**2) * x
        return speed, acceleration, acceleration + 1.25 * speed + x

    states, step = [np.zeros(3)], 2 * np.pi * 70 / RATE
    for drive in u:
        states.append(integrate.odeint(slopes, states[-1], [0, step], (drive,))[-1])
    expected = 0.1 * np.diff(np.array(states)[:, 2]) / step
    assert db(heard[400:], (heard - expected)[400:]) > 30
    assert power_between(heard, RATE, 140, 160) > 1e-3 * power_between(heard, RATE, 40, 60)


@pytest.mark.parametrize(
    ("step", "cure"),
    [
        (
            {"do": "unplug", "channel": "error_2"},
            "schedule[0].channel: this rig has no 'error_2'; choose from error_1",
        ),
        ({"do": "talk", "level_db": 0}, "schedule[0].over: is needed for `do: talk`"),
        ({"do": "delay", "samples": -1}, "the delays add up to -1 samples"),
    ],
)
def test_an_impossible_upset_is_refused_with_its_cure(tmp_path, step, cure):
    file = write_config(tmp_path, {"simulation": {}, "schedule": [{"at": 1} | step]})
    assert cure in ancd("check", file, status=2).stderr


@pytest.mark.parametrize("pulled_at", [8.7, 8.85])
def test_a_run_that_ends_in_an_open_doubt_has_the_figure_from_before_it(tmp_path, pulled_at):
    config = {"noise": {"kind": "fan", "level": 0.03}, "controller": {"taps": 32}, "duration": 9}
    unplug = {"at": pulled_at, "do": "unplug", "channel": "error_1"}
    run = simulate_config(tmp_path, config | {"schedule": [unplug]})
    assert 8 <= run.summary.get("doubted_from_s", 8) < pulled_at
    assert "doubted_from_s" in run.summary or pulled_at > 8.75, "only the last frame may end unjudged"
    before = slice(13000, 17000)
    true_db = db(run.signal("disturbance_1")[before], run.signal("error_1")[before])
    assert run.summary["attenuation_db"] == pytest.approx(true_db, abs=1)
    assert run.summary["estimated_attenuation_db"] == pytest.approx(true_db, abs=1.5)
    assert f"{run.summary['attenuation_db']:.1f} dB quieter" in ancd("report", run.folder).stdout


def test_a_duct_that_cooled_while_the_amplifier_was_off_reports_its_true_temperature(tmp_path):
    steps = [
        {"at": 5, "do": "unplug", "channel": "control_1"},
        {"at": 6, "do": "temperature", "celsius": 2},
        {"at": 8, "do": "plug", "channel": "control_1"},
    ]
    run = simulate_config(tmp_path, fan_duct(2) | FOLLOWED | {"duration": 16, "schedule": steps})
    assert "identified" not in run.story and run.summary["attenuation_db"] > 29
    assert run.summary["estimated_warming_c"] == pytest.approx(-18, abs=3)  # eight seeds give -15.4 to -17.2
    assert run.summary["estimated_delay_ms"] == pytest.approx(0, abs=0.1)


@pytest.mark.parametrize("number", [0, 2])
def test_feedback_is_soon_back_after_the_knob_is_turned_down(tmp_path, number):
    played = play(tmp_path, "knob down", number, controller={"structure": "feedback"})
    assert back_after(played, "knob down") <= 4 and "guard_tripped" not in played.run.story
    assert played.run.summary["estimated_gain_db"] == pytest.approx(-8, abs=1)


@pytest.mark.parametrize("gain_db", [-8, -12])
def test_an_amplifier_that_returns_turned_down_is_found_under_white_noise(tmp_path, gain_db):
    steps = [
        {"at": 5, "do": "unplug", "channel": "control_1"},
        {"at": 8, "do": "amplifier", "gain_db": gain_db},
        {"at": 12, "do": "plug", "channel": "control_1"},
    ]
    config = FOLLOWED | {"simulation": {"fan": True}, "noise": {"level": 0.01}, "duration": 45}
    played = Played(Scenario(config | {"schedule": steps}), tmp_path)
    silent, recovered = played.run.events("loudspeaker_silent", "loudspeaker_recovered")
    assert silent["t"] < 12 < recovered["t"] and loudness(played)[0].max() < 3
    assert played.run.summary["attenuation_db"] > 25


@pytest.mark.parametrize("pulled_at", [3.8, 4.0, 4.08])
@pytest.mark.parametrize("jump", [{"do": "amplifier", "gain_db": 8}, {"do": "delay", "samples": 7}])
def test_a_howl_that_a_pulled_microphone_misses_is_not_taken_for_a_louder_fan(tmp_path, jump, pulled_at):
    steps = [{"at": 4} | jump, {"at": pulled_at, "do": "unplug", "channel": "error_1"}]
    config = fan_duct(2) | FOLLOWED | {"duration": 6, "schedule": sorted(steps, key=lambda step: step["at"])}
    played = Played(Scenario(config), tmp_path)
    assert loudness(played)[0].max() < 10 and "microphone_dead" in played.run.story


def test_two_loudspeakers_that_howl_past_one_microphone_are_stopped_early(tmp_path):
    config = fan_duct(duct=LONG_DUCT | {"speakers": [4.6, 5.2]}) | {"noise": {"kind": "fan", "level": 0.03}}
    config |= {"model": "identify", "controller": {}, "duration": 12}
    steps = [{"at": 5, "do": "temperature", "celsius": 24, "over": 5}]
    played = Played(Scenario(config | {"schedule": steps}), tmp_path)
    upstream = block_powers(played.take("raw_reference"), RATE // 2)
    assert loudness(played)[0].max() < 10 and upstream.max() < 10 * upstream[0]


def test_a_fan_that_starts_during_a_measurement_in_silence_is_no_fault_of_the_amplifier(
    tmp_path, monkeypatch
):
    class WithLateFan(simulator.Simulator):
        def __init__(self, experiment):
            super().__init__(experiment)
            self.send([Command(simulator.lib.ANCD_SCALE_NOISE, 1e3, at=3 * experiment.config.rate)])

    monkeypatch.setattr(session, "Simulator", WithLateFan)
    config = fan_duct(2, snr_db=-20) | {"model": "identify", "noise": {"level": 3e-5}, "duration": 6}
    run = simulate_config(tmp_path, config)
    assert "identified" in run.story and attenuation_db(run, 0.5)[-4:].min() > 25
