"""Levels in bands: against closed forms, and a run's bands.csv against SciPy."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ancd.records.bands import Bands, Reduction
from ancd.report.run import brief_page
from programs import ancd, simulate_config, write_config
from verifying import NOMINAL, band_powers, read_bands, true_reductions

BANDS = Bands(2000)


@pytest.mark.parametrize(
    ("hertz", "band", "octave", "a_db"), [(63.1, "63", "63", -26.2), (398, "400", "500", -4.8)]
)
def test_a_tone_lies_in_its_band_with_the_standards_a_weight(hertz, band, octave, a_db):
    tone = np.sqrt(2) * np.sin(2 * np.pi * hertz * np.arange(8000) / 2000)[:, None]
    thirds, octaves, totals = BANDS.split(10 * np.log10(BANDS.powers(tone, 4).mean(axis=0)[:, 0]))
    assert list(thirds) == NOMINAL
    assert_allclose([thirds.pop(band), octaves[octave], totals["Z"], totals["A"]], [0, 0, 0, a_db], atol=0.1)
    assert max(thirds.values()) < -50


def test_each_part_has_the_power_of_its_own_time():
    noise = np.random.default_rng(0).standard_normal((40000, 1)) * np.repeat([1, 2, 4, 1], 10000)[:, None]
    assert_allclose(
        BANDS.powers(noise, 4)[:, -1, 0], np.array([1, 4, 16, 1]) * (891 - 22.4) / 1000, rtol=0.06
    )


@pytest.mark.parametrize("swing_db", [0, 3])
def test_the_uncertainty_covers_the_truth_19_times_in_20(swing_db):
    rng = np.random.default_rng(1)
    off, on = rng.chisquare(100, (2, 5, 4000)) * 10 ** (swing_db / 10 * rng.standard_normal((2, 5, 4000)))
    reduction = Reduction(100 * off, on)
    assert np.mean(np.abs(reduction.db - 20) <= reduction.uncertainty_db) == pytest.approx(0.95, abs=0.025)


def test_a_run_writes_its_bands_and_gives_db_a(tmp_path):
    simulation = {"duct": {"monitor_mics": [1.0, 2.0]}, "snr_db": 50, "full_scale_db_spl": 120}
    pulled = [{"at": 7, "do": "unplug", "channel": "monitor_2"}]
    run = simulate_config(tmp_path, {"simulation": simulation, "duration": 8, "schedule": pulled})
    rows, summary = read_bands(run.folder), run.summary
    assert list(rows) == [(mic, band) for mic in ("error_1", "monitor_1") for band in [*NOMINAL, "A", "Z"]]
    assert summary["unscored_mics"] == {"monitor_2": "unplugged"}
    assert list(summary["attenuation_by_mic_db"]) == ["error_1", "monitor_1"]
    for mic, disturbance in (("error_1", "disturbance_1"), ("monitor_1", "monitor_disturbance_1")):
        truth = true_reductions(run.signal(disturbance), run.signal(mic), [(6, 8)], 2000)
        for band in ("100", "250", "400", "A", "Z"):
            assert rows[mic, band]["reduction_db"] == pytest.approx(truth[band], abs=0.7)
    level = 123 + 10 * np.log10(band_powers(run.signal("error_1")[12000:], 2000)["A"])
    assert rows["error_1", "A"]["on_db"] == pytest.approx(level, abs=0.5)
    assert f"{rows['error_1', 'A']['reduction_db']:.1f} dB(A) quieter" in brief_page(summary).headline
    assert summary["drive_rms"] == pytest.approx(run.signal("control_1")[12000:].std(), rel=0.01)


def test_a_run_with_no_figure_claims_no_reduction(tmp_path):
    run = simulate_config(tmp_path, {"duration": 6, "schedule": [{"at": 2, "do": "noise-level", "level": 0}]})
    assert run.summary["attenuation_db_a"] is None
    assert all(row["reduction_db"] is None for row in read_bands(run.folder).values())


def test_a_sweeps_table_has_the_drive_that_each_run_needed(tmp_path):
    file, out = write_config(tmp_path, {"simulation": {}, "duration": 3}), tmp_path / "sweep"
    ancd("sweep", file, "--vary", "noise.level=0.01,0.04", "--out", out)
    with (out / "results.csv").open() as lines:
        gentle, firm = (float(row["drive_rms"]) for row in csv.DictReader(lines))
    assert firm == pytest.approx(4 * gentle, rel=0.05)
    assert f"<td>{firm:.3g}</td>" in (out / "report.html").read_text()
