"""A sweep keeps what it began with, or refuses and names the file."""

import json
import os

import numpy as np
import pytest

from ancd.config.files import ConfigSource
from ancd.errors import InputError
from ancd.records.curves import Curve
from ancd.report.mean_curves import MeanCurve
from ancd.report.sweep import sweep_page
from ancd.studies.sweep import Sweep
from own_algorithms import write_algorithm
from programs import Run, write_config
from sweeps import rows_of, run_in_this_process

OWN = {"algorithm": "mine.py", "compile": False, "taps": 16}
CONFIG = {"simulation": {}, "duration": 1, "baseline": 0.5, "noise": {"file": "noise.npy"}, "controller": OWN}


def write_noise(folder, seed=0):
    np.save(folder / "noise.npy", np.random.default_rng(seed).standard_normal(9000))


EDITS = {
    "config.yaml": lambda folder: write_config(folder, CONFIG | {"duration": 1.5}),
    "mine.py": lambda folder: write_algorithm(folder, "w[0] = 0"),
    "noise.npy": lambda folder: write_noise(folder, 1),
}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    run_in_this_process(monkeypatch)
    write_algorithm(tmp_path)
    write_noise(tmp_path)
    source = ConfigSource(write_config(tmp_path, CONFIG))

    def run(repeat, after_first=lambda: None):
        plan = Sweep(source, {}, repeat)
        plan.run(stored := plan.claim(tmp_path / "out"), lambda done, _: done == 1 and after_first())
        return sweep_page(stored)

    return run


@pytest.mark.parametrize("file", EDITS)
def test_it_does_not_carry_on_across_an_edit(tmp_path, sweep, file):
    sweep(1)
    EDITS[file](tmp_path)
    with pytest.raises(InputError, match=file):
        sweep(2)


@pytest.mark.parametrize("file", ["config.yaml", "mine.py"])
def test_an_edit_of_the_config_or_the_rule_meanwhile_reaches_no_run(tmp_path, sweep, file):
    rule = (tmp_path / "mine.py").read_text()
    sweep(2, lambda: EDITS[file](tmp_path))
    last = Run(tmp_path / "out" / "runs" / "001-002")
    assert last.summary["seconds"] == 1 and (last.folder / "mine.py").read_text() == rule
    assert np.count_nonzero(np.load(last.folder / "weights.npz")["weights"]) == 16


def test_an_edit_of_the_noise_meanwhile_stops_it_until_that_is_undone(tmp_path, sweep):
    with pytest.raises(InputError, match="noise.npy: has changed"):
        sweep(3, lambda: write_noise(tmp_path, 1))
    assert len(rows_of(tmp_path / "out")) == 1
    write_noise(tmp_path)
    assert sweep(3).headline.startswith("3 of 3")


def test_a_sweep_with_no_checksums_goes_by_the_files_age(tmp_path, sweep):
    sweep(1)
    plan = tmp_path / "out" / "sweep.json"
    plan.write_text(json.dumps({key: v for key, v in json.loads(plan.read_text()).items() if key != "files"}))
    os.utime(tmp_path / "noise.npy", (0, plan.stat().st_mtime + 5))
    with pytest.raises(InputError, match="noise.npy: was written after"):
        sweep(2)
    os.utime(tmp_path / "noise.npy", (0, 0))
    assert sweep(2).headline.startswith("2 of 2")


def test_a_rule_whose_every_run_failed_may_be_mended(tmp_path, sweep):
    write_algorithm(tmp_path, "w -= (")
    assert sweep(1).headline.startswith("0 of 1")
    write_algorithm(tmp_path)
    assert sweep(1).headline.startswith("1 of 1")


def test_two_cannot_share_a_folder(sweep):
    with pytest.raises(InputError, match="another `ancd sweep` is running"):
        sweep(1, lambda: sweep(1))


def test_each_repeat_starts_at_another_place_in_a_recording(tmp_path, sweep):
    assert any("another place" in line for line in sweep(3).warnings)
    noise, starts = np.load(tmp_path / "noise.npy"), []
    for row in rows_of(tmp_path / "out"):
        played = Run(tmp_path / "out" / row["folder"]).signal("reference_1")
        starts.append(np.argmax(np.correlate(np.tile(noise, 2)[:11000], played[:2000])))
    assert starts[0] == 0 and np.diff(sorted(starts)).min() > 2000


def test_a_run_that_stops_short_leaves_the_mean_of_the_others():
    seconds = np.arange(1, 101) / 10
    curves = [Curve(seconds, np.full(100, power), np.ones(100)) for power in (0.01, 0.03, 0.08)]
    curves[2].heard[50:] = np.nan
    mean = MeanCurve.of([*curves, curves[0].between(0, 2)], 100)
    assert np.allclose(mean.mean[[0, 30, 99]], -10 * np.log10([0.13 / 4, 0.12 / 3, 0.04 / 2]))
    assert list(mean.runs[[0, 30, 99]]) == [4, 3, 2] and np.all(mean.low < mean.high)
