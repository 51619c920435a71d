"""A command replaces the file that it was told to, and no other."""

import pytest

from programs import ancd, simulate_config, write_config
from support import LONG_DUCT

RIG = {"simulation": {"duct": LONG_DUCT}, "duration": 2, "controller": {"taps": 100}}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return simulate_config(tmp_path_factory.mktemp("lab"), RIG).folder


def test_a_run_s_own_files_are_never_replaced(tmp_path, run):
    before, other = {file: file.read_bytes() for file in run.iterdir()}, simulate_config(tmp_path, RIG).folder
    for command in (
        ["identify", write_config(tmp_path, RIG), "-o", run / "model.npz"],
        ["identify", write_config(tmp_path, RIG), "-o", run / "report.npz"],
        ["report", other, "-o", run / "report.html"],
        ["export", other, "-o", run / "signals.wav"],
    ):
        assert "a run's own files" in ancd(*command, status=2).stderr
    assert {file: file.read_bytes() for file in run.iterdir()} == before


@pytest.mark.parametrize(
    ("command", "named", "beside"),
    [
        ("identify", "duct.npz", "duct.html"),
        ("export", "duct.txt", "duct-feedback.txt"),
        ("export", "duct.wav", "duct-feedback.wav"),
    ],
)
def test_a_file_beside_the_named_one_is_replaced_only_if_we_wrote_it(tmp_path, run, command, named, beside):
    arguments = [command, write_config(tmp_path, RIG) if command == "identify" else run, "-o", named]
    (tmp_path / beside).write_text("mine")
    assert beside in ancd(*arguments, cwd=tmp_path, status=2).stderr
    assert (tmp_path / beside).read_text() == "mine" and not (tmp_path / named).exists()
    (tmp_path / beside).unlink()
    for _ in range(2):
        ancd(*arguments, cwd=tmp_path)
