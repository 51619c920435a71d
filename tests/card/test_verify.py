"""Monitor microphones and `ancd verify` through real PortAudio, against the duct's own recording."""

import pytest

from jack_rig import CARD
from verifying import Verified, read_bands

WITH_MONITORS = CARD | {"channels": CARD["channels"] | {"error": 2, "monitor": [3, 1]}}


@pytest.mark.slow
def test_verify_agrees_with_what_the_duct_heard(lab):
    duct = lab.rig(mics=(3.2, 3.35, 3.1))
    duct.set(unplugged=1)
    config = {"audio": WITH_MONITORS, "controller": {"taps": 64}}
    run = Verified(lab.folder, config, "--cycles", 3, "--seconds", 3, "--settle", 3, env=lab.server.env)
    recording = duct.read()
    assert "monitor_2 was hearing only its own noise in 3 of 3 cycles" in run.printed
    for place, mic in enumerate(("error_1", "monitor_1"), 1):
        misses = run.misses(mic, run.recorded_truth(recording, place))
        assert len(misses) >= 10 and max(misses["A"][0], misses["Z"][0]) < 1
        as_switched = run.misses(mic, run.recorded_truth(recording, place, as_switched=True))
        assert max(distance for distance, _ in as_switched.values()) < 1
        # So short a test leaves the low bands more uncertain than 1 dB.
        assert all(distance < max(2, 2 * uncertainty) for distance, uncertainty in misses.values())


@pytest.mark.parametrize(
    ("knobs", "fault"),
    [
        ({"mic_gain": 0}, "dead"),
        pytest.param({"unplugged": 1}, "hearing only its own noise", marks=pytest.mark.slow),
    ],
)
def test_a_faulty_monitor_gives_no_figure_and_control_goes_on(lab, knobs, fault):
    lab.rig(mics=(3.1, 3.35)).set(**knobs)
    daemon = lab.run(
        {"audio": CARD | {"channels": CARD["channels"] | {"monitor": 1, "error": 2}}, "duration": 5}
    )
    summary = daemon.finish()
    assert summary["attenuation_db"] > 20 and not summary["guard_trips"]
    assert (
        summary["unscored_mics"] == {"monitor_1": fault}
        and "monitor_1" not in summary["attenuation_by_mic_db"]
    )
    assert read_bands(daemon.folder)["error_1", "Z"]["reduction_db"] == pytest.approx(
        summary["attenuation_db"], abs=2
    )
