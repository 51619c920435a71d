"""PortAudio's ALSA code, on a plug-in card that has the faults of real interfaces."""

import errno
import os
import signal

import numpy as np
import pytest

from alsa_rig import BOX, TWO_CARDS, AlsaRig, build_card
from programs import ancd, children_of, write_config

LISTING = 2  # openings that PortAudio takes to list one card


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return build_card(tmp_path_factory.mktemp("alsa"))


@pytest.fixture
def rig(library, tmp_path):
    rig = AlsaRig(library, tmp_path)
    yield rig
    rig.close()


def printed(rig, command, audio, status):
    done = ancd(
        command, write_config(rig.folder, {"audio": audio}), env=rig.env, cwd=rig.folder, status=status
    )
    return done.stdout + done.stderr


@pytest.mark.parametrize(
    ("number", "call", "spared", "cause"),
    [
        (errno.ENODEV, "open", LISTING, "unplugged"),
        (errno.EACCES, "open", 0, "group `audio`"),
        (errno.ENOSPC, "hw_params", 0, "bandwidth"),
    ],
)
def test_a_passing_fault_is_named_and_is_no_bad_config(rig, number, call, spared, cause):
    rig.set(**{f"{call}_errno": number}, good_openings=spared)
    message = printed(rig, "run", BOX, status=1)
    assert os.strerror(number) in message and cause in message and "rate" not in message


def test_a_service_sits_out_a_usb_fault_and_then_tells_the_buffer_that_it_got(rig):
    rig.set(hw_params_errno=errno.EPROTO, least_period=256, channels=18, speed=2)
    daemon = rig.run({"audio": BOX | {"periods": 3}}, flags=["--wait"])
    assert "Protocol error" in daemon.wait_for("waiting_for_device")["reason"]
    rig.set(hw_params_errno=0)
    opened = daemon.wait_for("card_opened")
    assert (opened["period_frames"], opened["buffer_frames"]) == rig.granted == (256, 768)
    (warning,) = daemon.events("rig_warning")
    assert "13.0 ms" in warning["note"] and "4.5 m " in warning["note"]  # 768 frames for 144


def test_an_ordinary_card_gets_no_warning_and_a_quiet_duct(rig):
    rig.set(speed=2)
    daemon = rig.run({"audio": BOX})
    daemon.wait_for("status", 3)
    assert rig.attenuation_db(1) > 30
    assert daemon.wait_for("card_opened")["buffer_frames"] == rig.granted[1] == 96
    assert "rig_warning" not in daemon.story


def test_the_first_devices_are_not_played_on_when_the_default_does_not_open(rig):
    rig.plug_in("webcam", "hdmi")
    assert "the default input device does not open" in printed(rig, "run", {}, status=2)
    assert not len(rig.seconds())


@pytest.mark.parametrize(
    ("plugged", "number", "cause"),
    [(["default", "box"], errno.EBUSY, "another program holds it"), ([], 0, "no sound card")],
)
def test_a_default_that_is_busy_or_absent_is_no_bad_config(rig, plugged, number, cause):
    rig.plug_in(*plugged)
    rig.set(open_errno=number)
    assert cause in printed(rig, "run", {}, status=1)


def test_an_empty_list_of_devices_is_explained(rig):
    rig.plug_in("default")
    rig.set(open_errno=errno.EACCES)
    listing = ancd("devices", env=rig.env).stdout
    assert listing.count("group `audio`") == 1 and "PipeWire" not in listing


def test_check_warns_of_two_clocks_by_name_where_the_cards_are_absent(rig):
    assert "not one card" in printed(rig, "check", TWO_CARDS, status=0)
    assert "warning" not in printed(rig, "check", {"device": {"input": "box", "output": "BO"}}, status=0)


def test_fewer_channels_at_a_higher_rate_are_explained(rig):
    rig.set(channels=18, channels_at_96k=10)
    assert "set audio.sample_rate to 48000" in printed(rig, "run", BOX | {"sample_rate": 96000}, status=2)


def test_two_clocks_are_warned_of_and_their_drift_is_named(rig, record):
    rig.plug_in("webcam", "hdmi")
    rig.set(ppm=30, speed=2)
    daemon = rig.run({"audio": TWO_CARDS, "controller": {"taps": 250}})
    assert "not one card" in daemon.wait_for("rig_warning")["note"]
    for seconds in range(2, 200, 2):
        if daemon.wait_for("status", seconds) and daemon.events("clock_drift"):
            break
    ppm = daemon.wait_for("clock_drift")["estimated_clock_drift_ppm"]
    record(ppm=ppm)
    assert ppm == pytest.approx(30, rel=0.25)
    daemon.stop()
    assert "ppm; use one interface" in (daemon.folder / "report.html").read_text()


def test_check_tells_a_card_that_is_wrong_from_one_that_is_absent(rig):
    wrong = printed(rig, "check", BOX | {"channels": {"error": 9}}, status=0)
    assert "warning: a run on this PC would be refused: audio.channels.error" in wrong
    assert "note: the card could not be checked" in printed(rig, "check", {"device": "other"}, status=0)


@pytest.mark.slow
def test_a_card_that_reopens_is_watched_afresh_on_its_new_clock(rig):
    rig.set(speed=2)
    daemon = rig.run({"audio": BOX})
    daemon.wait_for("status", 12)
    rig.set(hw_params_errno=errno.EPROTO)
    os.kill(children_of(daemon.process.pid)[0], signal.SIGKILL)
    daemon.wait_for("waiting_for_device")
    assert daemon.status()["attenuation_db"] is None
    rig.set(hw_params_errno=0, least_period=256)
    back = daemon.wait_for("control_started", 2)["t"]
    daemon.wait_for("status", round(back) + 10)
    assert any((status["attenuation_db"] or 0) > 20 for status in daemon.events("status")[-5:])
    assert daemon.stop()["state"] == "stopped"


def test_a_service_sits_out_a_passing_einval(rig):
    rig.set(hw_params_errno=errno.EINVAL)
    daemon = rig.run({"audio": BOX}, flags=["--wait"])
    assert "Invalid argument" in daemon.wait_for("waiting_for_device")["reason"]
    rig.set(hw_params_errno=0)
    daemon.wait_for("card_opened")


def test_a_default_that_only_plays_gets_the_list_of_cards(rig):
    rig.plug_in("default", "box")
    rig.set(default_capture_errno=errno.EINVAL)
    assert "name the card; `ancd devices` lists 'box'" in printed(rig, "run", {}, status=2)


def test_a_stored_filter_is_as_good_on_a_card_that_opens_later(rig, record):
    fan = {"audio": BOX | {"channels": {"error": 1, "reference": 2, "control": 1}}}
    rig.set(fan=1, speed=3)
    first = rig.run(fan | {"duration": 6, "controller": {"taps": 100}})
    trained_db = first.finish()["attenuation_db"]
    rig.set(late_frames=24)
    daemon = rig.run(fan | {"controller": {"algorithm": "fixed", "start_from": str(first.folder)}})
    daemon.wait_for("status", 2)
    record(trained_db=trained_db, later_db=(later_db := rig.attenuation_db(1)))
    assert daemon.wait_for("weights_aligned")["advance_samples"] == [1]
    assert later_db > 44  # a sample's delay would leave 7 dB of these two tones


@pytest.mark.slow
def test_a_loop_that_is_flat_down_to_0_hz_stays_quiet(rig, record):
    """As an electrical test loop is. A model that lacks the lowest frequencies lets the output wind up."""
    rig.set(fan=1, speed=4)
    channels = {"error": 1, "reference": 2, "control": 1}
    daemon = rig.run({"audio": BOX | {"channels": channels}, "duration": 70})
    daemon.finish()
    heard, uncontrolled, peak, _ = rig.seconds()[-60:-2].T
    record(worst_db=(worst_db := 10 * np.log10(uncontrolled / heard).min()), peak=peak.max())
    assert worst_db > 30 and peak.max() < 1.5 * 0.06  # the fan's own peak
    assert not {"guard_retry", "guard_tripped", "noise_louder"} & set(daemon.story)
