"""What users stored with a release must open whole in every later one.

tests/stored has a folder for each release's files. Add to it; never make one again. v1b is version 1 with the
keys and files that came later. Only the model's path in a run's config was edited, to be relative.
"""

import shutil

import numpy as np
import pytest

import ancd as package
from programs import ancd, simulate_config
from support import ROOT


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored" / "v1", tmp_path / "v1")


@pytest.mark.parametrize("config", ["config.yaml", "run/config.yaml"])
def test_version_1_configs_and_models_run(v1, config):
    run = simulate_config(v1, v1 / config)
    assert run.summary["attenuation_db"] > 35
    assert not {"identified", "calibrated"} & set(run.story)


def test_version_1_paths_load(v1):
    assert list(package.load_path(v1 / "response.npz").impulse_response()) == [0, 1, 0.5]
    assert list(package.load_path(v1 / "state-space.npz").impulse_response(5)) == [0, 0, 0, 1, 0.5]
    secondary = np.load(v1 / "model.npz")["secondary"].ravel()
    assert np.array_equal(package.load_path(v1 / "model.npz").impulse_response(), secondary)


def test_version_1_runs_and_sweeps_are_drawn(v1):
    assert "37.3 dB quieter" in ancd("report", v1 / "run").stdout
    assert (v1 / "run" / "report.html").read_text().count("<svg") == 5
    assert "2 of 2 simulated runs finished; taps 24" in ancd("report", v1 / "sweep").stdout


@pytest.fixture
def v1b(tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored" / "v1b", tmp_path / "v1b")


@pytest.mark.parametrize("config", ["config.yaml", "run/config.yaml"])
def test_configs_and_models_of_a_fan_duct_run(v1b, config):
    run = simulate_config(v1b, v1b / config)
    assert run.summary["attenuation_db"] > 30
    assert run.summary["structure"] == "hybrid" and "identified" not in run.story


def test_a_fan_ducts_path_run_and_sweep_open(v1b):
    assert list(package.load_path(v1b / "path.npz").impulse_response(2)) == [1, 0.5]
    assert "32.9 dB quieter from 45 to 190 Hz" in ancd("report", v1b / "run").stdout
    assert "The whole run" in (v1b / "run" / "report.html").read_text()
    assert "feedforward did best, with 31.8 dB" in ancd("report", v1b / "sweep").stdout


def test_files_from_a_later_release_are_refused_and_not_misread(v1):
    np.savez(v1 / "model.npz", **dict(np.load(v1 / "model.npz")) | {"version": 2})
    assert "upgrade ancd" in ancd("check", v1 / "config.yaml", status=2).stderr
    summary = v1 / "run" / "summary.json"
    summary.write_text(summary.read_text().replace('"version": 1', '"version": 2'))
    assert "upgrade ancd" in ancd("report", v1 / "run", status=2).stderr
