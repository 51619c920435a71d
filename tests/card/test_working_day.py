"""People about the duct on a card, with only the channels in the config, and an amplifier 20 dB too loud."""

import signal

import numpy as np
import pytest

from jack_rig import FAN_CARD, LONG_DUCT


@pytest.mark.slow
def test_cables_and_the_amplifier_are_named_and_their_return_is_never_loud(lab, record):
    duct = lab.rig(period=48, fan=0.02, blade=131, **LONG_DUCT)
    duct.set(control_gain=10, hiss=10)
    daemon = lab.run({"audio": FAN_CARD})
    daemon.wait_for("control_started")
    duct.listen(5)
    duct.set(door=0.3)  # which the guard must not go on taking for the noise
    duct.listen(2)
    start = duct.now
    faults = [
        ({"control_gain": 0}, "loudspeaker_silent", 1, "control_1"),
        ({"unplugged": 1}, "microphone_dead", 1, "error_1"),
        ({"unplugged": 2}, "microphone_dead", 2, "reference_1"),
    ]
    for knobs, event, count, channel in faults:
        duct.set(**knobs)
        daemon.wait_for(event, count)
        status = daemon.status()
        assert (status["state"], list(status["faults"])) == ("muted", [channel])
        duct.set(control_gain=10, unplugged=0)
        assert duct.seconds_until_quiet(25) < 8
        duct.listen(2)

    daemon.process.send_signal(signal.SIGSTOP)
    duct.set(control_gain=0)
    duct.listen(2)
    duct.set(control_gain=10)
    duct.listen(1)
    daemon.process.send_signal(signal.SIGCONT)
    assert duct.seconds_until_quiet(25) < 15
    heard = duct.read(start)
    fan = np.convolve(heard.uncontrolled[::24, 0] ** 2, np.ones(1000) / 1000).max()
    record(excess_db=10 * np.log10(heard.loudest_half_second() / fan))
    assert heard.loudest_half_second() < 4 * fan
    assert daemon.story.count("identification_started") == 1


@pytest.mark.slow
def test_with_the_fan_off_and_little_hiss_its_own_pilot_does_not_trip_the_guard(lab):
    duct = lab.rig(fan=0.02, blade=131, **LONG_DUCT)
    duct.set(control_gain=10, noise_gain=0)
    daemon = lab.run({"audio": FAN_CARD})
    daemon.wait_for("status", 8)
    duct.set(noise_gain=1)
    assert duct.seconds_until_quiet() < 25
    assert not {"guard_tripped", "recovery_failed"} & set(daemon.story)
