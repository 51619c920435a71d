"""Choosing and opening a card, with no card. test_alsa.py and tests/system do so on ALSA itself."""

import errno
import os
from dataclasses import replace

import pytest

from ancd.config.files import ConfigSource
from ancd.config.sections import Audio
from ancd.errors import InputError
from ancd.experiment.loading import load_experiment
from ancd.measuring.paths import measure_paths
from ancd.measuring.probing import BadMeasurement
from ancd.measuring.repeating import undisturbed
from ancd.records.layout import Layout
from ancd.records.log import Log
from ancd.rigs.card import alsa, libasound
from ancd.rigs.card.advice import on_choice, on_pair
from ancd.rigs.card.alsa import cards, running_buffer, with_sockets
from ancd.rigs.card.devices import Buffer, CardAbsent, Device, Wish, choose
from ancd.rigs.card.opening import find, find_pair, fitted_to_alsa
from ancd.rigs.card.periods import Periods
from ancd.rigs.card.refusals import refusal
from ancd.rigs.card.wiring import BufferTooSmall, CardLost, CardStalled, Wiring
from ancd.rigs.session import Session
from programs import write_config

STEREO = {"input": 2, "output": 2}


def plugged(root, busy=(), **sockets):
    """Cards of one model, as card1="1-2", with the kernel's files on them."""
    (root / "proc/asound").mkdir(parents=True)
    lines = [
        f" {card[4:]} [USB_{card[4:]:11}]: USB-Audio - Box\n      Box at usb-{at}"
        for card, at in sockets.items()
    ]
    (root / "proc/asound/cards").write_text("\n".join(lines))
    for card, socket in sockets.items():
        (root / socket).mkdir()
        (root / "sys/class/sound" / card).mkdir(parents=True)
        (root / "sys/class/sound" / card / "device").symlink_to(root / socket)
    names = [f"Box: USB Audio (hw:{card[4:]},0)" for card in sockets if card not in busy]
    default = Device(9, "default", "ALSA", STEREO, ("input", "output"), 48000)
    return with_sockets([*(Device(0, name, "ALSA", STEREO, (), 48000) for name in names), default], root)


def wish(name, earlier=None):
    return Wish("output", name, 1, "key", earlier and earlier.identity)


def advice_on(device, wanted, devices, root=None):
    return on_choice(device, wanted, devices, cards(root) if root else [])


def test_a_pasted_name_finds_its_card_under_another_number(tmp_path):
    name = "Box: USB Audio (hw:1,0)"
    first, moved = (
        choose(plugged(tmp_path / "a", card1="1-2"), wish(name)),
        plugged(tmp_path / "b", card3="1-2"),
    )
    assert choose(moved, wish(name)) == choose(moved, wish(name, first)) == moved[0]


def test_twins_are_never_mistaken_for_each_other(tmp_path):
    before = plugged(tmp_path / "a", card1="1-2", card2="1-3")
    ours, swapped = before[0], plugged(tmp_path / "b", card1="1-3", card2="1-2")
    assert choose(swapped, wish(ours.name, ours)).socket == choose(swapped, wish(ours.label)).socket == "1-2"
    assert ours.label in advice_on(ours, wish(ours.name), before) and not advice_on(
        ours, wish(ours.label), before
    )
    alone, hidden = (
        plugged(tmp_path / "c", card1="1-3"),
        plugged(tmp_path / "d", ["card1"], card1="1-2", card2="1-3"),
    )
    for devices, wanted in [
        (alone, wish(ours.name, ours)),
        (alone, wish(ours.label)),
        (hidden, wish(ours.name)),
    ]:
        with pytest.raises(CardAbsent):
            choose(devices, wanted)
    for devices in (before, hidden):
        with pytest.raises(InputError, match="give"):
            choose(devices, wish("Box"))


def test_a_default_that_is_a_mixer_is_warned_of_with_the_hardware_named(tmp_path):
    devices = plugged(tmp_path, card1="1-2")
    assert "'Box: USB Audio (hw:1,0)'" in advice_on(choose(devices, wish(None)), wish(None), devices)


def test_channels_open_in_pairs_where_the_card_has_them():
    wiring = Wiring(Layout(2000, 1, 1, 1), 48000, 48, (1, 3), (1,), None)
    assert [
        (each.input_count, each.output_count) for each in (wiring.in_pairs(8, 2), wiring.in_pairs(3, 1))
    ] == [(4, 2), (3, 1)]


def test_no_errno_but_an_invalid_argument_is_taken_for_a_bad_config():
    devices = [Device(0, "Box", "ALSA", STEREO, (), 44100)]
    for number in errno.errorcode:
        error = refusal(
            ("Unanticipated host error", -9999, (0, -number, os.strerror(number))), devices, 48000
        )
        assert isinstance(error, CardAbsent) == ("44100" in str(error)) == (number == errno.EINVAL)
        assert os.strerror(number) in str(error)
    wrong = refusal(("Invalid sample rate", -9997), devices, 48000)
    assert type(wrong) is InputError and "its own rate is 44100" in str(wrong)
    assert "own rate" not in str(refusal(("Sample format not supported", -9994), devices, 44100))


def test_a_busy_default_is_waited_for_and_no_other_card_is_taken_for_it(monkeypatch):
    fallen_back_to = [Device(0, "HDMI (hw:0,3)", "ALSA", STEREO, ("input", "output"), 48000)]
    monkeypatch.setattr(libasound, "opening_errno", lambda *_: errno.EBUSY)
    with pytest.raises(CardLost, match="'default' does not open.*another program"):
        find(fallen_back_to, wish(None))


def test_the_only_card_is_named_where_this_user_may_not_use_it(monkeypatch):
    monkeypatch.setattr(alsa, "cards", lambda: [alsa.KernelCard(0, "USB-Audio", "Box", is_permitted=False)])
    with pytest.raises(CardLost, match="'Box' does not open.*group `audio`"):
        find([], wish(None))


def test_a_sound_servers_entry_for_a_card_is_warned_of_and_loses_to_the_hardware(tmp_path):
    entry = Device(5, "Box Analog Stereo", "JACK Audio Connection Kit", STEREO, (), 48000)
    held, free = tmp_path / "held", tmp_path / "free"
    devices = [*plugged(held, ["card1"], card1="1-2"), entry]
    assert choose(devices, wish("Box")) == entry
    assert "set the profile of 'Box' to Off" in advice_on(entry, wish("Box"), devices, held)
    devices = [*plugged(free, card1="1-2"), entry]
    assert choose(devices, wish("Box")).is_hardware
    assert "(hw:1,0)" in advice_on(entry, wish("Analog"), devices, free)
    assert "(hw:1,0)" in advice_on(devices[1], wish("default"), devices, free)
    assert not advice_on(replace(entry, name="system"), wish("system"), devices, free)


def test_a_card_that_is_half_held_by_a_sound_server_is_waited_for():
    source = Device(0, "Box: USB Audio (hw:1,0)", "ALSA", {"input": 2, "output": 0}, (), 48000)
    entry = Device(1, "Box Analog Stereo", "PulseAudio", STEREO, (), 48000)
    with pytest.raises(CardAbsent, match="cannot run together"):
        find_pair([source, entry], [Wish("input", "Box", 1, "key"), wish("Box")])


@pytest.mark.parametrize(("output", "is_warned_of"), [("USB (hw:1,3)", False), ("USB (hw:2,0)", True)])
def test_two_devices_of_one_card_share_its_clock(output, is_warned_of):
    pair = [Device(i, name, "ALSA", STEREO, (), 48000) for i, name in enumerate(["USB (hw:1,0)", output])]
    assert ["not one card" in each for each in on_pair(pair, [wish("USB")] * 2, pair, [])] == [
        True
    ] * is_warned_of


def test_a_channel_that_only_a_lower_rate_has_is_named(monkeypatch):
    monkeypatch.setattr(libasound, "offer", lambda *_: libasound.Offer(10, Buffer(48, 96)))
    box = Device(0, "Box", "ALSA", {"input": 18, "output": 20}, (), 44100)
    wiring = Wiring(Layout(2000, 0, 1, 1), 96000, 48, (12,), (1,), None)
    with pytest.raises(InputError, match="only 10 input channels at 96000 Hz.* to 44100"):
        fitted_to_alsa(wiring, [box, box], [Wish("input", "Box", 12, "key"), wish("Box")])


def test_the_buffer_is_read_from_our_own_stream_and_no_other(tmp_path):
    for number, (owner, period) in enumerate([(1, 1024), (os.getpid(), 256)]):
        (folder := tmp_path / f"proc/asound/card1/pcm0p/sub{number}").mkdir(parents=True)
        (folder / "status").write_text(f"state: RUNNING\nowner_pid   : {owner}\n")
        (folder / "hw_params").write_text(
            f"rate: 48000 (48000/1)\nperiod_size: {period}\nbuffer_size: {2 * period}\n"
        )
    assert running_buffer(Device(0, "Box (hw:1,0)", "ALSA", STEREO, (), 48000), tmp_path) == Buffer(256, 512)


class Driver:
    """Stalls under four periods, and has xruns under eight."""

    is_alsa = True

    def __init__(self, periods):
        self.periods = periods

    def start(self):
        if self.periods < 4:
            raise CardStalled
        return self.periods >= 8

    def close(self):
        pass


def test_auto_takes_the_fewest_periods_that_run_cleanly_and_moves_up_when_xruns_keep_coming():
    periods = Periods(Audio())
    assert periods.open(Driver).periods == 8
    for seconds in (1, 1.1, 1.2, 50, 100, 200):
        periods.note_xruns(seconds)
    periods.note_xruns(210)
    with pytest.raises(BufferTooSmall):
        periods.note_xruns(220)
    assert periods.open(Driver).periods == 12


def test_periods_that_are_given_are_obeyed():
    periods = Periods(Audio(periods=4))
    assert periods.open(Driver).periods == 4
    for seconds in range(10):
        periods.note_xruns(seconds)
    with pytest.raises(CardLost, match="raise audio.periods"):
        Periods(Audio(periods=3)).open(Driver)


@pytest.mark.parametrize("spoilt", [1, 100])
def test_a_measurement_that_meets_an_xrun_is_repeated_and_one_that_fails_names_them(tmp_path, spoilt):
    session = Session(
        load_experiment(ConfigSource(write_config(tmp_path, {"simulation": {}}))), Log(to_stderr=False)
    )
    session.open()

    def progress(what, done, planned):
        session.dropouts += done > 1 and session.dropouts < spoilt

    script = undisturbed(session, lambda: measure_paths(session, progress=progress))
    if spoilt > 1:
        with pytest.raises(BadMeasurement, match="4 xruns spoilt"):
            session.perform(script)
    else:
        assert session.perform(script).model_error_db < -20
        assert [event["event"] for event in session.log.recent] == ["measurement_spoilt"]


@pytest.mark.parametrize("is_controlling", [True, False])
def test_lost_rows_are_a_stall_only_during_control(tmp_path, is_controlling):
    session = Session(
        load_experiment(ConfigSource(write_config(tmp_path, {"simulation": {}}))), Log(to_stderr=False)
    )
    session.open()
    if is_controlling:
        session.engage()
    session.pump(100)
    session.rig.poll(300)
    session.pump(100)
    assert [event["samples"] for event in session.log.recent] == [300] * is_controlling
