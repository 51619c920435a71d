"""Monitor microphones, and a fan that changes its speed."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from ancd.config.schema import Config
from ancd.errors import InputError
from ancd.validation import validate
from programs import simulate_config
from support import LONG_DUCT, db, duct_path, through

pytestmark = pytest.mark.sanitized


def test_a_monitor_hears_the_duct_and_changes_nothing_even_when_it_is_unplugged(tmp_path):
    config = {"simulation": {"duct": LONG_DUCT, "turbulence_db": -20}, "duration": 4, "model": "identify"}
    cable = [{"at": 3, "do": "unplug", "channel": "monitor_2"}]
    without = simulate_config(tmp_path, config)
    run = simulate_config(
        tmp_path, config | {"schedule": cable}, **{"simulation.duct.monitor_mics": [5.5, 2]}
    )
    assert np.array_equal(run.signal("control_1"), without.signal("control_1"))
    anti_noise = through(duct_path(5.2, 5.5, length=6, taps=1024), run.signal("control_1"))
    expected = run.signal("monitor_disturbance_1") + anti_noise + run.signal("monitor_turbulence_1")
    assert db(anti_noise[4000:], (run.signal("monitor_1") - expected)[4000:]) == pytest.approx(30, abs=1.5)


def test_a_fans_tones_and_level_follow_its_speed(tmp_path):
    step = {"at": 2, "do": "fan-speed", "speed": 0.7, "over": 1}
    config = {"noise": {"kind": "fan", "frequencies": 120}, "schedule": [step], "duration": 5}
    noise = simulate_config(tmp_path, config).signal("reference_1")
    for part, blade in ((noise[:4000], 120), (noise[6000:], 84)):
        hertz, power = signal.welch(part, 2000, nperseg=1000)
        peaks = signal.find_peaks(power, 0.03 * power.max(), distance=10)[0]
        assert_allclose(hertz[peaks], blade * np.arange(1, 4), rtol=0.02)
    assert db(noise[6000:], noise[:4000]) == pytest.approx(50 * np.log10(0.7), abs=0.2)
    assert db(noise[4800:5200], noise[:4000]) == pytest.approx(50 * np.log10(0.85), abs=0.5)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({"simulation": {}}, "needs `noise.kind: fan` or `tones`"),
        ({"simulation": {}, "noise": {"frequencies": [100, 600]}}, "speed: takes a tone to 1200 Hz"),
        ({"audio": {}, "noise": {"kind": "fan", "level": 0.2}}, "over safety.output_limit"),
        ({"audio": {"channels": {"reference": 2}}}, "needs `audio.channels.noise`"),
    ],
)
def test_a_speed_that_cannot_be_played_is_refused(config, message):
    with pytest.raises(InputError, match=message):
        validate(Config, config | {"schedule": [{"at": 1, "do": "fan-speed", "speed": 2}]})
