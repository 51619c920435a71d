"""A rule's traces and its final state."""

import numpy as np
import pytest

import ancd
from ancd.records.traces import Traces, read_attributes
from own_algorithms import write_algorithm

BODY = "self.heard = e[0]\nw -= self.step_size * np.sign(e[0]) * r[0]\nself.copy[:] = w"


def run_with(folder, traces, compiled=False, body=BODY):
    file = write_algorithm(folder, body)
    state = "self.count, self.heard, self.copy, self.kind = 0, 0, np.zeros(size.taps), 'sign'"
    text = file.read_text().replace("self.count = 0", state)
    file.write_text(text.replace("    def setup", f"    traces = {traces}\n\n    def setup"))
    controller = {"algorithm": str(file), "taps": 16, "band": "full", "compile": compiled}
    return ancd.run({"simulation": {}, "duration": 2.1, "controller": controller}, folder / "run")


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.slow
def test_traces_line_up_with_the_signals_and_the_state_is_that_of_the_last_sample(tmp_path, compiled):
    run = run_with(tmp_path, '("count", "heard")', compiled)
    assert np.array_equal(run.trace_seconds, np.arange(4200) / 2000)
    assert np.array_equal(run.traces["count"], np.maximum(np.arange(4200) - 1999, 0))
    # The engine takes the microphone's offset out first.
    assert np.allclose(run.traces["heard"][2000:], run.signals["error_1"][2000:], atol=1e-3)
    assert {name: run.state[name] for name in ("count", "kind", "step_size")} == {
        "count": 2200,
        "kind": "sign",
        "step_size": 0.002,
    }
    assert run.state["copy"].any() and np.array_equal(run.state["copy"], run.weights.ravel())


@pytest.mark.parametrize(
    ("traces", "words"),
    [
        ('("cuont",)', "`self.cuont` is neither"),
        ('"copy"', "must be one real number"),
        ('("count",) * 9', "the limit is 8"),
    ],
)
def test_what_cannot_be_traced_is_refused(tmp_path, traces, words):
    with pytest.raises(ValueError, match=f"mine.py: `traces`.*{words}"):
        run_with(tmp_path, traces)


def test_an_array_that_happens_to_be_named_traces_is_plain_state(tmp_path):
    run = run_with(tmp_path, "np.zeros(2)", body="self.traces[1] += 1")
    assert run.traces == {} and list(run.state["traces"]) == [0, 2200]


def test_a_long_run_keeps_evenly_spaced_samples(tmp_path):
    traces, samples = Traces(1000), 700_001
    for clocks in np.array_split(np.arange(samples + 50), 300):
        traces.take({"sample": np.c_[clocks, clocks - 50]}, origin=50)
    traces.save(tmp_path / "traces.npz", samples)
    values, seconds = read_attributes(tmp_path / "traces.npz")
    assert np.array_equal(values["sample"], np.arange(0, samples, 4)) and np.allclose(
        seconds * 1000, values["sample"]
    )
