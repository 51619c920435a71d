"""Several channels on the duct, and rigs that are badly conditioned."""

import numpy as np
import pytest
from scipy.io import loadmat

import ancd
from programs import simulate_config
from support import (
    ROOT,
    best_fixed_db,
    block_powers,
    db,
    duct_path,
    outside_data,
    over_40_hz,
    through_all,
    with_mic_noise,
)

ALGORITHMS = ["mixed-rls", "mixed-kalman", "rls", "kalman"]


def paths(sources, mics):
    return np.array([[duct_path(source, mic) for source in sources] for mic in mics]).transpose(2, 0, 1)


def noise(mics, seconds=15):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((2000 * seconds, 1))
    return x, with_mic_noise(through_all(paths([0.05], mics), x), 30, rng)


@pytest.fixture(scope="module")
def two_by_two():
    x, d = noise([1.2, 3.35])
    secondary = paths([1.5, 1.8], [1.2, 3.35])
    assert best_fixed_db(x, d, secondary[:, :, :1]) < 10, "one loudspeaker must not be enough"
    return x, d, secondary, best_fixed_db(x, d, secondary)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_two_by_two_comes_within_2_db_of_the_best_fixed_filter(two_by_two, algorithm, record):
    x, d, secondary, best = two_by_two
    error = ancd.simulate(ancd.Controller(algorithm, 250, secondary), x, d).error
    record(best=best, reached=db(d[-8000:], error[-8000:]))
    assert db(d[-8000:], error[-8000:]) > best - 2


def test_the_example_reports_each_microphone_beside_the_total(tmp_path):
    run = simulate_config(tmp_path, ROOT / "configs" / "multichannel.yaml")
    for mic in "12":
        heard = db(*(over_40_hz(run.signal(f"{kind}_{mic}"))[-15000:] for kind in ("disturbance", "error")))
        assert run.summary["attenuation_by_mic_db"][f"error_{mic}"] == pytest.approx(heard, abs=0.05)
        assert heard > 28


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "fxlms"])
@pytest.mark.parametrize(
    "trouble", ["spare loudspeakers", "twin references", "dead loudspeaker", "keen microphone"]
)
def test_badly_conditioned_rigs_stay_calm(algorithm, trouble):
    mics = [1.2, 3.35] if trouble == "keen microphone" else [3.35]
    speakers = {
        "spare loudspeakers": [2.3, 2.6, 2.9],
        "twin references": [2.9],
        "dead loudspeaker": [2.9, 2.0],
    }
    (x, d), secondary = noise(mics), paths(speakers.get(trouble, [1.5, 1.8]), mics)
    if trouble == "twin references":
        x = np.hstack([x, x])
    if trouble == "dead loudspeaker":
        secondary[:, :, 1] *= 1e-6
    if trouble == "keen microphone":
        secondary[:, 0], d[:, 0] = 10 * secondary[:, 0], 10 * d[:, 0]
    controller = ancd.Controller(algorithm, 250, secondary, references=x.shape[1])
    result = ancd.simulate(controller, x, d)
    assert db(d[-8000:], result.error[-8000:]) > (10 if algorithm == "fxlms" else 26)
    assert block_powers(result.error, 200).max() < 2 * block_powers(d, 200).max()
    assert result.control.std(axis=0).max() < 4


def test_one_by_four_by_four_on_measured_paths_of_nearly_rank_one(tmp_path, record):
    secondary, primary = outside_data("PhysicalPath16.mat"), outside_data("PrimaryPath_P_4.mat")
    files = {
        "primary": {"file": str(primary), "variable": "Pp"},
        "secondary": {"file": str(secondary), "variable": "Sp"},
    }
    run = simulate_config(
        tmp_path, {"simulation": {"paths": files, "snr_db": 40}, "noise": {"kind": "white"}}
    )
    weights = np.load(run.folder / "weights.npz")["weights"]
    record(attenuation=run.summary["attenuation_db"], largest_weight=np.abs(weights).max())
    assert weights.shape == (250, 4, 1) and loadmat(secondary)["Sp"].shape == (32, 4, 4)
    assert run.summary["attenuation_db"] >= 25
    assert np.abs(weights).max() < 10
