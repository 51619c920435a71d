"""What users stored with a release must open whole in every later one.

tests/stored has a folder for each release's files. Add to it; never make one again. v1b is version 1 with the
keys and files that came later, and the others are named after the commit that wrote them.
Only the model's path in a run's config was edited, to be relative.
"""

import json
import shutil

import numpy as np
import pytest
import yaml

import ancd as package
from ancd.config.files import ConfigSource
from ancd.config.schema import Config
from ancd.studies.sweep import Sweep
from programs import ancd, simulate_config, write_config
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


@pytest.mark.parametrize(("release", "taps"), [("8b15250", 250), ("8100a9a", "auto"), ("4c46337", "auto")])
def test_a_sweep_carries_on_with_the_defaults_that_it_began_with(tmp_path, release, taps):
    folder = shutil.copytree(ROOT / "tests" / "stored" / release, tmp_path / release)
    first = (folder / "sweep" / "runs" / "001-001" / "result.json").read_bytes()
    command = ["sweep", folder / "sweep.yaml", "--vary", "simulation.snr_db=20,30", "--out", folder / "sweep"]
    assert "never overwritten" in ancd(*command, "--set", "noise.level=0.2", status=2).stderr
    for repeat in (2, 3):
        assert f"{2 * repeat} of {2 * repeat} simulated runs" in ancd(*command, "--repeat", repeat).stdout
    controller = yaml.safe_load((folder / "sweep" / "runs" / "002-003" / "config.yaml").read_text())[
        "controller"
    ]
    assert (controller["algorithm"], controller["taps"]) == ("mixed-rls", taps)
    assert (folder / "sweep" / "runs" / "001-001" / "result.json").read_bytes() == first


def test_a_sweep_of_today_outlives_the_next_change_of_a_default(tmp_path, monkeypatch):
    source = ConfigSource(write_config(tmp_path, {"simulation": {}, "noise": {"kind": "white"}}))
    Sweep(source, {"controller.taps": [8, 16]}, 1).claim(tmp_path / "sweep")
    monkeypatch.setattr(Config.model_fields["baseline"], "default", 2.0)
    try:
        Config.model_rebuild(force=True)
        later = Sweep(source, {"controller.taps": [8, 16]}, 2)
        assert len(later.claim(tmp_path / "sweep").members) == 4
    finally:
        monkeypatch.undo()
        Config.model_rebuild(force=True)
    assert later.kept == {"baseline": 1.0}


@pytest.mark.parametrize("release", ["8100a9a", "4c46337"])
def test_a_releases_run_model_and_config_open(tmp_path, release):
    folder = shutil.copytree(ROOT / "tests" / "stored" / release, tmp_path / "stored")
    stored = json.loads((folder / "run" / "summary.json").read_text())["attenuation_db"]
    assert f"{stored:.1f} dB quieter" in ancd("report", folder / "run").stdout
    for config in ("config.yaml", "run/config.yaml"):
        run = simulate_config(folder, folder / config)
        assert run.summary["attenuation_db"] > stored - 1 and "identified" not in run.story
