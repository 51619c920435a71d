"""Faults in the middle of a run, with nobody there to help."""

import json
import signal

import numpy as np
import pytest
import soundfile

from jack_rig import CARD
from programs import wait_until
from support import block_powers


@pytest.fixture
def quiet(lab, request):
    """A duct under control, its daemon, and the noise's power without that."""
    duct = lab.rig()
    daemon = lab.run({"audio": CARD, "noise": {"level": 0.04}} | getattr(request, "param", {}))
    daemon.wait_for("control_started")
    assert duct.seconds_until_quiet() < 5
    return duct, daemon, np.mean(duct.listen(1).uncontrolled ** 2)


def assert_heals(duct, noise_power, record, start=0):
    duct.listen(0.5)
    seconds = duct.seconds_until_quiet() + 0.5
    excess_db = 10 * np.log10(duct.read(start).loudest_half_second() / noise_power)
    record(seconds=seconds, excess_db=excess_db)
    assert seconds <= 20
    assert excess_db < 10
    assert duct.listen(3).attenuation_db() >= 20


@pytest.mark.parametrize("fault", [{"delay": 48}, {"control_gain": -1}], ids=["delay", "polarity"])
@pytest.mark.parametrize("quiet", [{"identification": {"follow": False}}], indirect=True, ids=["unfollowed"])
@pytest.mark.slow
def test_a_changed_loop_is_found_out_and_realigned(quiet, fault, record):
    duct, daemon, noise_power = quiet
    start = duct.now
    duct.set(**fault)
    daemon.wait_for("guard_tripped")
    assert_heals(duct, noise_power, record, start)
    aligned = daemon.events("model_aligned")[0]
    assert aligned["delay_frames"] == [fault.get("delay", 0)]
    assert aligned["polarity_flipped"] == ("control_gain" in fault)
    assert daemon.stop()["guard_trips"] == 1


@pytest.mark.slow
def test_jumps_are_mended_with_no_probe(quiet, record):
    duct, daemon, _ = quiet
    for count, fault in enumerate(({"delay": 48}, {"control_gain": -1}), 1):
        duct.listen(5)
        start = duct.now
        duct.set(**fault)
        mended = daemon.wait_for("jump_mended", count)
        duct.listen(4)
        heard = duct.read(start)
        loud = (
            np.sum(
                block_powers(heard.heard[:, 0], 12000) > block_powers(heard.uncontrolled[:, 0], 12000) / 100
            )
            / 4
        )
        record(seconds_under_20_db=loud)
        assert loud <= 3
        assert mended["delay_frames"] == pytest.approx(fault.get("delay", 0), abs=12)  # half a sample
        assert mended["flipped"] == ["control_1 (output 2)"] * ("control_gain" in fault)
    assert "recovery_started" not in daemon.story


@pytest.mark.slow
def test_control_resumes_when_a_killed_server_is_back(lab, quiet, record):
    _, daemon, noise_power = quiet
    lab.server.stop(patience=0)
    daemon.wait_for("card_lost")
    assert daemon.status()["state"] == "waiting-for-device"
    assert_heals(lab.rig(), noise_power, record)


@pytest.mark.slow
def test_control_resumes_when_its_own_device_is_back_and_on_no_other(lab, quiet, record):
    duct, daemon, noise_power = quiet
    duct.stop()
    daemon.wait_for("card_lost")
    other = lab.duct(name="duct two")
    daemon.wait_for("waiting_for_device")
    other.listen(3)
    assert_heals(lab.duct(), noise_power, record)
    assert not other.read().played.any()


def test_a_stalled_card_is_reported_and_cannot_hold_up_a_stop(lab, quiet):
    _, daemon, _ = quiet
    lab.server.send(signal.SIGSTOP)
    try:
        assert "stalled" in daemon.wait_for("card_lost")["reason"]
        assert daemon.stop()["state"] == "stopped"
    finally:
        lab.server.send(signal.SIGCONT)


def test_control_and_guard_need_no_supervisor(quiet):
    duct, daemon, noise_power = quiet
    daemon.process.send_signal(signal.SIGSTOP)
    assert duct.listen(5).attenuation_db() >= 25
    start = duct.now
    duct.set(control_gain=-1)
    duct.wait_for_silence(1)  # longer than the guard listens for, so it has tripped
    assert duct.read(start).loudest_half_second() < 10 * noise_power
    daemon.process.send_signal(signal.SIGCONT)
    assert duct.seconds_until_quiet() <= 20
    assert not {"card_lost", "signals_lost"} & set(daemon.story)


@pytest.mark.slow
def test_louder_noise_and_a_slammed_door_are_no_reason_to_measure(quiet):
    duct, daemon, _ = quiet
    duct.set(door=0.4)
    # Which one depends on how the bang moved the weights, and on what is left of it when the guard listens.
    wait_until(
        lambda: daemon.events("transient_passed", "noise_louder", "guard_retry"), "the guard's verdict"
    )
    assert duct.seconds_until_quiet() < 6
    duct.set(noise_gain=3.5)
    duct.listen(1)
    assert duct.seconds_until_quiet() < 6
    assert daemon.stop()["guard_trips"] == 0
    assert daemon.story.count("identification_started") == 1
    assert "model_aligned" not in daemon.story


@pytest.mark.slow
def test_a_faulty_microphone_is_named_and_spoils_nothing(quiet):
    duct, daemon, noise_power = quiet
    start = duct.now
    faults = {"nan": {"mic_nan": 1}, "clipping": {"mic_offset": 1.5}, "dead": {"mic_gain": 0}}
    for name, knobs in faults.items():
        duct.set(**knobs)
        assert daemon.wait_for(f"microphone_{name}")["microphone"] == "error_1 (input 1)"
        assert daemon.status()["state"] != "adapting"
        duct.listen(1)
        duct.set(mic_nan=0, mic_offset=0, mic_gain=1)
        assert duct.seconds_until_quiet() <= 20
        wait_until(lambda: daemon.status()["state"] == "adapting", "adaptation")
    assert not {"jump_mended", "model_refined", "model_stale"} & set(daemon.story)
    assert duct.read(start).loudest_half_second() < 10 * noise_power


@pytest.mark.slow
def test_two_damaged_periods_in_a_thousand_cost_little(lab, record):
    duct = lab.rig(period=48)
    duct.set(dropouts=0.002)
    daemon = lab.run({"audio": CARD})
    daemon.wait_for("control_started")
    duct.listen(1)
    heard = duct.listen(10)
    record(heard_db=heard.attenuation_db())
    assert heard.share_repeated(48) > 0.001
    assert heard.attenuation_db() >= 10
    assert not {"jump_mended", "model_stale"} & set(daemon.story)


@pytest.mark.slow
def test_on_an_asynchronous_server_the_limit_holds_and_the_duct_never_gets_loud(lab):
    """How much it damages is up to the machine, so the attenuation is the benchmark's to judge."""
    duct = lab.rig(period=48, synchronous=False)
    daemon = lab.run({"audio": CARD, "safety": {"output_limit": 0.6}, "identification": {"longest": 6}})
    wait_until(lambda: daemon.events("control_started", "run_failed"), "the measurement's verdict")
    duct.listen(8)
    whole = duct.read()
    assert 0 < np.abs(whole.played).max() <= 0.6
    assert whole.loudest_half_second() < 10 * 0.09**2  # the default noise gives 0.09 rms there


def test_after_kill_9_the_duct_goes_silent_and_the_files_are_readable(quiet):
    duct, daemon, _ = quiet
    daemon.kill()
    duct.listen(1.5)
    assert not duct.listen(0.3).played.any()
    lines = [json.loads(line) for line in (daemon.folder / "log.jsonl").read_text().splitlines()]
    last = [line for line in lines if line["event"] == "status"][-1]["t"]
    assert soundfile.info(daemon.folder / "signals.wav").duration >= last >= 3
