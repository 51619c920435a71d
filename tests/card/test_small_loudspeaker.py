"""A small loudspeaker on a card, judged by what the duct itself heard and was given."""

import numpy as np
import pytest

from jack_rig import FAN_CARD, LONG_DUCT
from programs import write_config


@pytest.mark.slow
def test_its_distortion_is_won_back_within_a_minute(lab, record):
    duct = lab.rig(fan=0.05, blade=117, **LONG_DUCT)
    daemon = lab.run({"audio": FAN_CARD, "controller": {"taps": 500, "compensate_distortion": False}})
    daemon.wait_for("control_started")
    duct.listen(6)
    linear = duct.listen(3)
    for share in 1.2 * 0.85 ** np.arange(8):  # ever smaller, until its distortion costs enough
        duct.set(rated_drive=share * linear.played[:, 1].std())
        duct.listen(2)
        if (distorted := duct.listen(2).attenuation_db()) < linear.attenuation_db() - 9:
            break
    write_config(daemon.config.parent, {"audio": FAN_CARD, "controller": {"taps": 500}}, daemon.config.stem)
    daemon.ctl("reload")
    start, corrected = duct.now, distorted
    while corrected < linear.attenuation_db() - 3 and duct.now < start + 56:
        corrected = duct.listen(4).attenuation_db()
    record(
        linear_db=linear.attenuation_db(),
        distorted_db=distorted,
        corrected_db=corrected,
        seconds=duct.now - start,
    )
    assert 8 < linear.attenuation_db() - distorted < 20 and corrected - distorted > 5
    assert "distortion_compensated" in daemon.story and "guard_tripped" not in daemon.story


@pytest.mark.slow
def test_it_is_never_overdriven_from_the_first_probe_on(lab, record):
    duct = lab.rig(fan=0.05, blade=50, **LONG_DUCT)
    daemon = lab.run({"audio": FAN_CARD, "safety": {"output_rms": 0.05}})
    daemon.wait_for("output_held_back")
    late = duct.listen(6)
    status, energy = daemon.status(), np.cumsum(duct.read().played[:, 1] ** 2)
    highest = np.sqrt((energy[5 * duct.rate :] - energy[: -5 * duct.rate]).max() / (5 * duct.rate))
    record(highest_rms=highest, attenuation_db=late.attenuation_db(), needed=status["estimated_needed_rms"])
    assert 0.045 < highest < 1.05 * 0.05 and status["held_back"] and late.attenuation_db() > 3
    assert not {"guard_retry", "guard_tripped", "output_limited"} & set(daemon.story)
