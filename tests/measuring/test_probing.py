"""Measuring a simulated rig over any noise, judged by the simulator's true paths and true sound."""

import numpy as np
import pytest

from ancd.config.files import ConfigSource
from ancd.config.schedule import Step
from ancd.experiment.loading import load_experiment
from ancd.measuring.measurement import check_model
from ancd.measuring.paths import measure_paths
from ancd.measuring.probing import BadMeasurement
from ancd.measuring.repeating import undisturbed
from ancd.records.log import Log
from ancd.rigs.session import Session
from ducts import fan_duct
from machine_noise import NAMES, write_machine_noise
from programs import ancd, simulate_config, write_config
from support import block_powers, db, over_40_hz

SLOW_DUCT = 2  # at 1 kHz, which halves the work


class Bench(Session):
    """A rig with upsets at so many seconds from its opening, and a memory of every row."""

    def __init__(self, folder, *upsets, seed=0, **keys):
        file = write_config(folder, fan_duct(SLOW_DUCT, seed) | {"model": "exact"})
        super().__init__(load_experiment(ConfigSource(file, keys)), Log(to_stderr=False))
        self.open()
        self.rate, self._rows = self.experiment.config.rate, []
        self.rig.upsets.pending = [(round(step["at"] * self.rate), Step(**step)) for step in upsets]

    def pump(self, samples):
        report = super().pump(samples)
        self._rows.append(report.rows)
        return report

    def measure(self):
        return self.perform(undisturbed(self, lambda: measure_paths(self)))

    def rise_db(self, seconds=0.5):
        """Of each so many in the duct, over the loudest without the probe."""
        rows, take = np.concatenate(self._rows), self.experiment.layout.take
        noise = over_40_hz(take(rows, "disturbance"), self.rate)
        heard = noise + over_40_hz(take(rows, "true_anti_noise"), self.rate)
        before, after = (block_powers(each, round(seconds * self.rate)) for each in (noise, heard))
        return 10 * np.log10(after / before.max())

    def error_db(self, measurement, gain=1):
        true, found = gain * self.experiment.true_paths.secondary[:256], measurement.fit.response[:256, 1:]
        return -db(true, true - found)

    @property
    def story(self):
        return [event["event"] for event in self.log.recent]


def machine(folder, name, seed=0, rate=1000):
    return {"noise.file": str(write_machine_noise(folder, name, rate, seed))}


@pytest.mark.parametrize("name", NAMES)
def test_any_noise_is_measured_over_in_one_gentle_go(tmp_path, name):
    bench = Bench(tmp_path, seed=1, **machine(tmp_path, name, 1))
    measurement = bench.measure()
    assert not bench.story and not measurement.warnings and measurement.prober.seconds < 7
    assert bench.error_db(measurement) < -16 and bench.rise_db().max() < 5.5


@pytest.mark.parametrize("kind", ["band", "fan"])
@pytest.mark.parametrize("gain_db", [0, 20, 40])
def test_an_amplifier_that_comes_on_during_the_probe_is_safe_and_is_then_measured(tmp_path, kind, gain_db):
    steps = [
        {"at": 0, "do": "amplifier", "gain_db": gain_db},
        {"at": 0, "do": "unplug", "channel": "control_1"},
        {"at": 3.1, "do": "plug", "channel": "control_1"},
    ]
    bench = Bench(tmp_path, *steps, **{"noise.kind": kind})
    measurement, rises = bench.measure(), bench.rise_db(0.1)
    assert bench.error_db(measurement, 10 ** (gain_db / 20)) < -15
    assert np.count_nonzero(rises > 9) <= 2  # the burst, and its ringing


@pytest.mark.parametrize("gain_db", [-8, 6, 12])
@pytest.mark.parametrize("at", [2.6, 4.1])
@pytest.mark.slow
def test_a_knob_that_is_turned_during_the_probe_gives_the_model_of_its_new_place(tmp_path, at, gain_db):
    bench = Bench(tmp_path, {"at": at, "do": "amplifier", "gain_db": gain_db})
    assert bench.error_db(bench.measure(), 10 ** (gain_db / 20)) < -15
    assert np.count_nonzero(bench.rise_db() > 6) <= 2 and bench.rise_db().max() < 10


@pytest.mark.parametrize("noise", [{"noise.kind": "fan"}, {"noise.frequencies": [120]}, "knocks", "rev"])
@pytest.mark.parametrize("channel", ["control_1", "error_1"])
def test_no_noise_passes_for_a_probe_that_nothing_hears(tmp_path, noise, channel):
    keys = machine(tmp_path, noise) if isinstance(noise, str) else noise
    bench = Bench(tmp_path, {"at": 0, "do": "unplug", "channel": channel}, **keys)
    with pytest.raises(BadMeasurement, match="error_1 does not hear control_1"):
        bench.measure()
    assert bench.clock < 10 * bench.rate


@pytest.mark.parametrize("reflection", [0.7, 0.93])
def test_a_duct_that_rings_long_is_measured_as_well_as_it_says_with_the_noise_off(tmp_path, reflection):
    bench = Bench(tmp_path, **{"simulation.fan": False, "simulation.duct.reflection": [reflection] * 2})
    measurement = bench.measure()
    assert bench.error_db(measurement) < min(-35, measurement.model_error_db + 6)


def test_a_limit_that_keeps_the_probe_from_being_heard_is_named(tmp_path):
    with pytest.raises(BadMeasurement, match="does not hear.*output_rms is too low"):
        Bench(tmp_path, **{"safety.output_rms": 0.0005}).measure()


def test_a_microphone_that_is_pulled_during_the_probe_does_not_raise_it(tmp_path):
    bench = Bench(tmp_path, {"at": 4, "do": "unplug", "channel": "error_1"})
    with pytest.raises(BadMeasurement, match="error_1 does not hear"):
        bench.measure()
    assert bench.rise_db().max() < 5.5


def test_a_faint_probe_is_waited_for_and_its_level_is_obeyed(tmp_path):
    bench = Bench(tmp_path, **{"identification.level": 0.006})
    measurement = bench.measure()
    assert 10 < measurement.prober.seconds < 60 and bench.error_db(measurement) < -7
    assert measurement.prober.signals["control"].std() == pytest.approx(0.006, rel=0.05)


def test_a_silent_one_of_two_loudspeakers_is_named(tmp_path):
    unplug = {"at": 0, "do": "unplug", "channel": "control_2"}
    measurement = Bench(tmp_path, unplug, **{"simulation.duct.speakers": [7.3, 6.8]}).measure()
    assert measurement.warnings == ["control_2 is silent; check its amplifier and cable"]
    assert not measurement.model.secondary[..., 1].any()


@pytest.mark.parametrize("name", [None, "wobble", "knocks"])
def test_a_faint_check_finds_gain_and_delay_within_their_standard_error(tmp_path, name):
    steps = [{"at": 0, "do": "amplifier", "gain_db": -3}, {"at": 0, "do": "delay", "samples": 3}]
    bench = Bench(tmp_path, *steps, **(machine(tmp_path, name) if name else {}))
    model = bench.experiment.model
    bench.usual_gain = np.sum(model.secondary**2)
    alignment = bench.perform(check_model(bench, model, rise_db=0.8))
    # The phase is as uncertain as the gain, and a sample turns the band by 1.4 radians rms.
    delay_error = alignment.gain_error / alignment.gain / 1.4
    assert abs(alignment.delay_samples - 3) < 3 * delay_error < 0.2 and alignment.mismatch < 0.08
    assert abs(alignment.gain - 10 ** (-3 / 20)) < 3 * alignment.gain_error < 0.2
    assert bench.rise_db().max() < 1.2 and bench.clock < 5.5 * bench.rate


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wobble", "load", "rest", "hum", "rev"])
def test_control_over_a_machine_comes_within_3_db_of_the_exact_model(tmp_path, name):
    config = fan_duct() | {"duration": 25}
    exact, measured = (
        simulate_config(tmp_path, config, model=model, **machine(tmp_path, name, 2, 2000))
        for model in ("exact", "identify")
    )
    assert measured.summary["attenuation_db"] > exact.summary["attenuation_db"] - 3 > 28
    assert "rig_warning" not in measured.story
    assert measured.events("identified")[0]["causality_margin_ms"] == pytest.approx(11.5, abs=0.7)


def test_a_tone_in_a_notch_of_the_path_is_named_with_its_cure(tmp_path):
    # A quarter of a wavelength from a hard end, the loudspeaker's own echo cancels it.
    duct = {"length": 4, "speakers": [343 / 90 / 4], "error_mics": [3.1], "reflection": [0.95, -0.2]}
    config = {"model": "identify", "noise": {"frequencies": [90], "level": 0.1}, "duration": 3}
    run = simulate_config(tmp_path, config | {"simulation": {"fan": True, "duct": duct}})
    assert "cannot radiate 90 Hz" in run.events("rig_warning")[0]["note"]
    ancd("report", run.folder)
    assert "move the loudspeaker along the duct by up to 1.0 m" in (run.folder / "report.html").read_text()
