"""The main job through real PortAudio, judged by what the duct's own microphones heard."""

import re
import sys

import numpy as np
import pytest

from ducts import power_between
from jack_rig import CARD, FAN_CARD, LONG_DUCT
from programs import ancd, wait_until, write_config
from support import block_powers, duct_path

WITH_REFERENCE = {"device": "duct", "channels": {"error": 1, "reference": 2, "control": 2, "noise": 1}}


def settled(daemon, duct, seconds=3):
    daemon.wait_for("control_started")
    duct.listen(3)
    return duct.listen(seconds)


def lengthened(daemon, duct):
    daemon.wait_for("control_started")
    wait_until(lambda: daemon.status()["taps"] > 250, "a longer filter")
    duct.listen(6)
    return duct.listen(3)


def identify(lab, config, status=0):
    file = write_config(lab.folder, config, "rig")
    return ancd("identify", file, "-o", lab.folder / "rig.npz", env=lab.server.env, status=status)


def figure(label, text):
    return float(re.search(rf"{label}\s+(-?[\d.]+)", text)[1])


@pytest.mark.parametrize(
    ("rate", "block"),
    [(44100, 32), *(pytest.param(*each, marks=pytest.mark.slow) for each in ((48000, 24), (96000, 96)))],
)
def test_generated_noise_is_cancelled_with_no_model_and_no_tuning(lab, rate, block, record):
    duct = lab.rig(rate, block)
    duct.set(mic_offset=0.05)
    daemon = lab.run({"audio": CARD | {"sample_rate": rate, "block": block}, "duration": 9})
    summary = daemon.finish()
    # The summary is of the last quarter, or of as much of it as has settled after a pause.
    first = max([6.75, *(last + 0.75 * (9 - last) for _, last in summary["pauses_s"])])
    zero = duct.read().control_began() - 1
    heard = duct.read(zero + first, zero + 8.95).attenuation_db()
    record(heard_db=heard, summary_db=summary["attenuation_db"], **summary["callback_us"])
    assert heard >= 25
    # The duct also hears the resampler's images, which lie 50 to 60 dB down.
    assert min(summary["attenuation_db"], 50) == pytest.approx(min(heard, 50), abs=2)
    assert (summary["state"], summary["guard_trips"]) == ("finished", 0)
    assert len(daemon.signal("error_1")) == 9 * 2000
    assert not duct.listen(0.3).played.any()


BUSY = """
import threading, ancd.cli
def spin():
    while True:
        sum(range(200000))
threading.Thread(target=spin, daemon=True).start()
ancd.cli.main()
"""


@pytest.mark.slow
def test_a_busy_python_thread_costs_no_sample(lab):
    duct = lab.rig()
    config = {
        "audio": CARD,
        "duration": 4,
        "noise": {"frequencies": [200]},
        "controller": {"algorithm": "dslms"},
    }
    daemon = lab.run(config, program=[sys.executable, "-c", BUSY])
    daemon.wait_for("control_started")
    tone = duct.listen(2).played[:, 0]
    daemon.wait_for("run_ended")
    # A lost, late or repeated frame would break the tone's period of 240 frames.
    assert np.abs(tone[240:] - tone[:-240]).max() < 1e-4 * tone.std()
    assert len(daemon.signal("reference_1")) == 4 * 2000
    assert "signals_lost" not in daemon.story


@pytest.mark.slow
def test_a_reference_microphone_with_feedback_does_as_identify_predicts(lab, record):
    duct = lab.rig(period=48, **LONG_DUCT)
    duct.set(hiss=20)  # as real microphones have, and which then sets the limit
    printed = identify(lab, {"audio": WITH_REFERENCE}).stdout
    heard = lengthened(lab.run({"audio": WITH_REFERENCE, "model": "rig.npz"}), duct).usual_attenuation_db()
    record(heard_db=heard, predicted_db=figure("Expected attenuation", printed))
    assert heard >= 25
    # The prediction is for the microphone's signal, which has its hiss too.
    assert -2 < heard - figure("Expected attenuation", printed) < 5
    assert 0 < figure("Causality margin", printed) < 1000 * 4.6 / 343


@pytest.mark.slow
def test_identify_says_by_how_much_the_latency_is_too_long(lab, record):
    duct = lab.rig(period=48, **LONG_DUCT)
    margin = figure("Causality margin", identify(lab, {"audio": WITH_REFERENCE}).stdout)
    duct.set(delay=12 * 48)
    printed = identify(lab, {"audio": WITH_REFERENCE}).stdout
    late = figure("too much latency: the anti-noise is", printed)
    record(margin_ms=margin, late_ms=late)
    assert late == pytest.approx(12 - margin, abs=0.5)


@pytest.mark.slow
def test_a_loud_fan_that_cannot_be_turned_off_is_measured_over_and_cancelled(lab, record):
    duct = lab.rig(period=48, fan=0.08, **LONG_DUCT)
    daemon = lab.run({"audio": FAN_CARD})
    heard = lengthened(daemon, duct).attenuation_db()
    record(heard_db=heard, taps=daemon.status()["taps"], probed_s=daemon.events("identified")[0]["seconds"])
    assert heard >= 25


@pytest.mark.parametrize("wind", [0, pytest.param(0.02, marks=pytest.mark.slow)], ids=["still", "windy"])
def test_a_tonal_fan_is_soon_quiet_with_only_the_channels_in_the_config(lab, wind, record):
    duct = lab.rig(period=48, fan=0.02, blade=131, length=5.4, speakers=(0.05, 4.7), mics=(5.35, 0.5))
    duct.set(wind=wind)
    daemon = lab.run({"audio": FAN_CARD})
    daemon.wait_for("card_opened")
    start = duct.now
    daemon.wait_for("control_started")
    duct.listen(9)
    last, whole, status = duct.listen(3), duct.read(start), daemon.status_with()
    seconds = 10 * np.log10(
        block_powers(whole.uncontrolled[:, 0], 48000) / block_powers(whole.heard[:, 0], 48000)
    )
    duct.set(noise_gain=3)
    swelling = duct.listen(2)
    record(
        heard_db=last.attenuation_db(),
        status_db=status["attenuation_db"],
        quiet_after_s=np.argmax(seconds > 10) + 1,
        louder_s=np.sum(seconds < -0.5),
        loudest_db=-seconds.min(),
        swelling_db=swelling.attenuation_db(),
    )
    assert last.attenuation_db() >= (17 if wind else 28)
    assert (12 if wind else 28) < status["attenuation_db"] < last.attenuation_db() + 4
    # The card's clock runs on while fits are made, so only what a slow machine cannot stretch is asserted.
    assert daemon.wait_for("identified")["seconds"] <= 8 and seconds[-9:].min() > 10
    assert power_between(last.played[:, 1], 48000, 0, 25) < power_between(last.played[:, 1], 48000, 25, 1000)
    assert swelling.attenuation_db() > 15
    daemon.wait_for("baseline_outdated")
    louder = daemon.status_with()
    assert louder["estimated_noise_change_db"] == pytest.approx(20 * np.log10(3), abs=2.5)
    assert louder["estimated_attenuation_db"] > louder["attenuation_db"] + 6
    wait_until(lambda: "out of date" in daemon.ctl("status").stdout, "a word on the baseline")
    assert not {"guard_retry", "noise_louder", "guard_tripped"} & set(daemon.story)


@pytest.mark.slow
def test_one_microphone_and_one_loudspeaker_are_a_whole_rig_even_if_that_compresses(lab, record):
    duct = lab.rig(period=48, fan=0.03, blade=131, length=6, speakers=(0.05, 5.2), mics=(5.95,))
    daemon = lab.run({"audio": {"device": "duct", "channels": {"error": 1, "control": 2}}})
    last = settled(daemon, duct, 2)
    duct.set(saturation=last.played[:, 1].std(), wind=0.03)
    squeezed = duct.listen(5)
    record(heard_db=last.attenuation_db(), compressed_db=squeezed.attenuation_db())
    assert last.attenuation_db() >= 10
    assert squeezed.loudest_half_second() < 10 * np.mean(squeezed.uncontrolled**2)
    assert daemon.stop()["channels"] == ["control_1", "error_1"]
    assert "Weights" in ancd("report", daemon.folder).stdout + (daemon.folder / "report.html").read_text()


@pytest.mark.slow
def test_hybrid_cancels_a_tone_that_the_reference_does_not_hear(lab, record):
    duct = lab.rig(period=48, fan=0.03, **LONG_DUCT)
    duct.set(tone=np.sqrt(2) * duct.listen(0.5).uncontrolled[:, 0].std() / 2)
    heard = lengthened(
        lab.run({"audio": FAN_CARD, "controller": {"structure": "hybrid"}}), duct
    ).attenuation_db()
    record(heard_db=heard)
    assert heard >= 25


@pytest.mark.slow
def test_a_stored_model_is_aligned_to_the_frame(lab, record):
    duct = lab.rig()
    identify(lab, {"audio": CARD})
    results = {}
    for frames in (0, 7, 48):
        duct.set(delay=frames)
        daemon = lab.run({"audio": CARD, "model": "rig.npz", "controller": {"taps": 250}})
        results[f"late_{frames}"] = settled(daemon, duct).usual_attenuation_db()
        daemon.stop()
        assert daemon.events("model_aligned")[0]["delay_frames"] == [frames]
        assert "identification_started" not in daemon.story
    record(**results)
    assert min(results.values()) > max(results["late_0"] - 1.5, 25)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.slow
def test_a_model_from_another_tool_gets_our_buffers_and_its_sign(lab, sign):
    duct = lab.rig()
    np.savetxt(lab.folder / "s.csv", sign * duct_path(2.9, 3.35, rate=8000, taps=2048, cutoff=800, latency=0))
    daemon = lab.run({"audio": CARD, "model": {"secondary": {"file": "s.csv", "file_rate": 8000}}})
    last = settled(daemon, duct, 2)
    assert last.attenuation_db() >= 25
    assert duct.read().loudest_half_second() < 10 * np.mean(last.uncontrolled**2)
    assert "identification_started" not in daemon.story
    assert ("polarity_flipped" in daemon.story) == (sign < 0)


@pytest.mark.slow
def test_two_loudspeakers_quieten_two_microphones(lab, record):
    duct = lab.rig(speakers=(0.05, 1.5, 1.8), mics=(1.2, 3.35))
    audio = {"device": "duct", "channels": {"error": [1, 2], "control": [2, 3], "noise": 1}}
    # At the default level the loudspeakers meet the output limit, and chance peaks set the result.
    last = settled(lab.run({"audio": audio, "noise": {"level": 0.05}}), duct)
    record(first_db=last.attenuation_db(0), second_db=last.attenuation_db(1))
    assert min(last.attenuation_db(0), last.attenuation_db(1)) >= 20


@pytest.mark.slow
def test_a_virtual_point_gets_quiet_once_its_microphone_is_gone(lab, record):
    duct = lab.rig(length=4.83, reflection=(0.9, 0.9), speakers=(4.73, 0.1), mics=(1.475, 1.575), taps=4096)
    config = {"rate": 1600, "virtual_sensing": {}, "noise": {"level": 0.03}, "controller": {"taps": 450}}
    identify(lab, config | {"audio": CARD | {"channels": CARD["channels"] | {"virtual": 2}}})
    daemon = lab.run(config | {"audio": CARD, "model": "rig.npz"})
    heard = settled(daemon, duct).attenuation_db(1)
    summary = daemon.stop()
    record(heard_db=heard, estimated_db=summary["estimated_attenuation_db"])
    assert heard >= 27  # the paper reached 19.7
    assert summary["attenuation_db"] is None
    assert summary["estimated_attenuation_db"] > 19.7
    assert summary["guard_trips"] == 0


@pytest.mark.slow
def test_a_bad_measurement_starts_no_control_and_replaces_no_file(lab):
    duct = lab.rig()
    duct.set(control_gain=0)
    (lab.folder / "rig.npz").write_bytes(b"good")
    config = {"audio": CARD, "identification": {"longest": 4}}
    assert "does not hear control_1 (output 2)" in identify(lab, config, status=1).stderr
    duct.set(control_gain=1, mic_gain=1e4)
    assert "error_1 (input 1) is clipping" in identify(lab, config, status=1).stderr
    assert (lab.folder / "rig.npz").read_bytes() == b"good"

    duct.set(mic_gain=0)
    daemon = lab.run(config)
    assert "error_1 (input 1) is silent" in daemon.wait_for("run_failed")["reason"]
    assert daemon.process.wait(60) == 1
    assert "control_started" not in daemon.story


@pytest.mark.slow
def test_a_rare_touch_of_full_scale_is_a_warning_and_frequent_ones_are_refused(lab):
    duct = lab.rig(period=48, **LONG_DUCT)
    duct.set(clicks=3 * duct.rate)
    printed = identify(lab, {"audio": WITH_REFERENCE}).stdout
    # The reference is the louder of the two, and must not get the blame.
    for sound in ("probe", "noise"):
        assert f"error_1 (input 1) touched full scale on the {sound}" in " ".join(printed.split())
    assert figure("Expected attenuation", printed) > 15
    duct.set(clicks=duct.rate // 4)
    assert "error_1 (input 1) is clipping" in identify(lab, {"audio": WITH_REFERENCE}, status=1).stderr


@pytest.mark.slow
def test_what_the_card_cannot_do_is_refused_before_any_sound(lab):
    duct = lab.rig()
    assert re.search(r"^duct +1 +2 +48000 +JACK", ancd("devices", env=lab.server.env).stdout, re.MULTILINE)
    many = {"error": list(range(1, 9)), "control": list(range(2, 10)), "noise": 1}
    beyond_any_machine = {"algorithm": "mixed-rls", "taps": 8000}
    for changes, named in [
        ({"audio": CARD | {"device": "Scarlett"}}, "audio.device: no input device is named 'Scarlett'"),
        ({"audio": CARD | {"channels": {"error": 5, "noise": 1}}}, "audio.channels.error"),
        ({"audio": CARD | {"channels": {"control": 3, "noise": 1}}}, "audio.channels.control"),
        ({"audio": CARD | {"sample_rate": 44100}}, "sample_rate 44100"),
        (
            {"audio": CARD | {"channels": many}, "rate": 16000, "controller": beyond_any_machine},
            "taps would keep up",
        ),
    ]:
        file = write_config(lab.folder, changes)
        assert named in ancd("run", file, "--out", lab.folder / "out", env=lab.server.env, status=2).stderr
    assert not duct.read().played.any()
    assert not (lab.folder / "out").exists()
