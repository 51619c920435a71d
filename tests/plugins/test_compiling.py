"""What a user may write, and what is said of a mistake."""

import subprocess
import sys

import numba
import numpy as np
import pytest
from click.testing import CliRunner

import ancd
from ancd import cli
from own_algorithms import BODY_LINE, write_algorithm
from programs import write_config
from support import ROOT, joint_regressors, regressors, through, through_all

PATH = np.array([0, 0.8, 0.3, -0.2])
X = np.random.default_rng(0).standard_normal(200)
D = through([0, 0, 1, 0.5], X)


def halved(value):
    return value / 2


class Everything(ancd.Algorithm):
    step_size: float = 1
    kind: str = "Clipped"

    def setup(self, size):
        self.power = 0  # whole, until a fraction goes into it
        self.momentum = np.zeros(size.weights)
        self.errors = [0.0, 0.0, 0.0]

    @property
    def step(self):
        return self.step_size / (1 + self.power)

    def influence(self, error):
        return np.clip(error, -0.5, 0.5) if self.kind == "Clipped" else error

    def update(self, w, r, e, d):
        self.power = 0.9 * self.power + 0.1 * e[0] ** 2
        self.errors[1:] += self.errors[:-1]  # they overlap
        self.errors[0] = self.influence(e[0])
        self.errors *= 0.5
        self.momentum = halved(self.momentum) + self.errors[2] * r[0]
        w -= self.step * self.momentum


def test_compiled_code_does_what_python_does():
    rule = Everything()
    rule.step_size = 0.01
    rule.power, rule.momentum, rule.errors = 0, np.zeros(8), np.zeros(3)
    w, played, expected = np.zeros(8), np.zeros(4), []
    for x, r, d in zip(regressors(X, 8), regressors(through(PATH, X), 8), D, strict=True):
        played = np.r_[x @ w, played[:-1]]
        expected.append(d + PATH @ played)
        rule.update(w, r[None], expected[-1:], None)
    assert abs(w).max() > 0.05
    for compiled in (True, False):
        controller = ancd.Controller(Everything, 8, PATH, step_size=0.01, kind="Clipped", compile=compiled)
        for _ in range(2):
            assert np.allclose(ancd.simulate(controller, X, D).error, expected, rtol=0, atol=1e-12)
            controller.reset()


@pytest.mark.sanitized
def test_the_arrays_are_laid_out_as_the_manual_says():
    rng, seen = np.random.default_rng(1), []

    class Spy(ancd.Algorithm):
        def setup(self, size):
            assert (size.taps, size.references, size.speakers, size.mics, size.weights) == (5, 3, 2, 4, 30)
            assert np.array_equal(size.secondary_path, path)

        def update(self, w, r, e, d):
            seen.append((r.copy(), e.copy(), d.copy()))
            w[:] = np.arange(30) / 100

        def output(self, w, x, u):
            u[:] = np.einsum("srt,rt->s", w.reshape(2, 3, 5), x)

    path, x, d = (rng.standard_normal(shape) for shape in ((3, 4, 2), (40, 3), (40, 4)))
    controller = ancd.Controller(Spy, 5, path, references=3, compile=False)
    result = ancd.simulate(controller, x, d)
    r, e, estimate = map(np.array, zip(*seen, strict=True))
    assert np.allclose(r, joint_regressors(path, x, 5).reshape(40, 4, 5, 6).swapaxes(2, 3).reshape(r.shape))
    assert np.allclose(e, result.error) and np.allclose(estimate, d)
    assert np.allclose(controller.weights.transpose(1, 2, 0).ravel(), np.arange(30) / 100)
    assert np.allclose(result.control[1:], through_all(controller.weights, x)[1:])


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("w -= (", "SyntaxError: '(' was never closed"),
        ("w -= nothing", "name 'nothing' is not defined"),
        ("w -= self.nothing", "`self.nothing` is neither a setting nor state"),
        ("self.nothing = 1", "`self.nothing` is neither a setting nor state"),
        ("self.count = e", "`self.count` is one number, and cannot become a 1-D array"),
        ("w -= r", "2-D array cannot go into a 1-D array"),
        ("w -= 'a'", "str cannot go into a 1-D array"),
        ("w[0.5] = 1", "Unsupported array index type float64"),
        ("r[0, 0] = 1", "cannot change a read-only 2-D array"),
        ("w -= np.einsum('ij,i', r, e)", "numba cannot compile `numpy.einsum`"),
        ("w = w - e[0] * r[0]", "write `w[:] = ...`"),
        ("print(e)", "`controller.compile: false`"),
        ("self.update(w, r, e, d)", "comes to call itself"),
    ],
)
def test_a_mistake_is_refused_in_two_lines_that_name_its_place(tmp_path, body, words):
    file = write_algorithm(tmp_path, body)
    with pytest.raises(ValueError) as refusal:
        ancd.Controller(str(file), 8, PATH)
    reason, quoted = str(refusal.value).splitlines()
    assert reason.startswith(f"{file}, line {BODY_LINE}: ") and words in reason and quoted.strip() == body


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("return 1", "returns a value"),
        # These are found in LLVM's text, so each fails if a new numba spells its pattern otherwise.
        ("w[0] = np.random.random()", "draws random numbers"),
        ("w[0] = TABLE[self.count]", "uses a large global array"),
        ("w[0] = np.linalg.eigvalsh(r[:, :1])[0]", "has linear algebra that needs Python"),
    ],
)
def test_what_could_not_work_is_refused(tmp_path, body, words):
    file = write_algorithm(tmp_path, body)
    file.write_text(f"{file.read_text()}TABLE = np.ones(1 << 20)\n")
    with pytest.raises(ValueError, match=words):
        ancd.Controller(str(file), 8, PATH)


@pytest.mark.parametrize(
    ("body", "allocates"),
    [
        ("for i in range(len(w)):\n    w[i] -= 1e-3 * e[0] * r[0, i]", False),
        ("w -= 1e-3 * e[0] * r[0]", True),
        ("seen = [e[0]]\nseen.append(d[0])\nw[0] = 1e-3 * seen[self.count % 2]", True),
    ],
)
def test_check_says_whether_a_rule_allocates(tmp_path, body, allocates):
    write_algorithm(tmp_path, body)
    config = write_config(tmp_path, {"simulation": {}, "controller": {"algorithm": "mine.py"}})
    printed = CliRunner().invoke(cli.ancd, ["check", str(config)], catch_exceptions=False).output
    assert ("allocate memory" in printed) == allocates != ("no need for memory" in printed)


def test_another_numba_is_named_and_the_users_file_is_not_blamed(tmp_path, monkeypatch):
    assert f'"numba=={numba.__version__.rpartition(".")[0]}.*"' in (ROOT / "pyproject.toml").read_text()
    monkeypatch.setattr(numba, "__version__", "0.61.2")
    with pytest.raises(ValueError, match=r"takes numba 0\.\d+, and this Python has 0\.61\.2; run .*install"):
        ancd.Controller(str(write_algorithm(tmp_path)), 8, PATH)


def test_code_that_would_take_the_gil_is_refused():
    class Escaping(ancd.Algorithm):
        def update(self, w, r, e, d):
            with numba.objmode(step="float64"):
                step = 1.0
            w[0] = step

    with pytest.raises(ValueError, match="needs Python, which the audio thread never enters"):
        ancd.Controller(Escaping, 8, PATH)


def test_a_file_with_several_classes_is_asked_which_however_it_was_saved(tmp_path):
    file = write_algorithm(tmp_path, "w[0] = 1", "Two Rules.py")
    second = "class Other(Mine):\n    def update(self, w, r, e, d):\n        w[0] = 2  # \xb5\n"
    file.write_text(file.read_text() + second, encoding="utf-16", newline="\r\n")
    with pytest.raises(ValueError, match="holds Mine, Other; choose, as in Two Rules.py:Other"):
        ancd.Controller(str(file), 8, PATH)
    ancd.simulate(controller := ancd.Controller(f"{file}:Other", 8, PATH, compile=False), X, D)
    assert controller.weights[0] == 2


def test_a_bare_controller_raises_at_a_fault_until_it_is_reset():
    class Late(ancd.Algorithm):
        def setup(self, size):
            assert size.rate == 8000
            self.count = 0

        def update(self, w, r, e, d):
            w[self.count] = 0.1
            self.count += 1

    controller = ancd.Controller(Late, 8, ancd.AcousticPath(PATH, rate=8000))
    for call in (lambda: ancd.simulate(controller, X, D), lambda: controller.output(1.0)):
        with pytest.raises(ValueError, match=r"test_compiling.py, line \d+: IndexError"):
            call()
    controller.reset()
    assert ancd.simulate(controller, X[:8], D[:8]).control.any()


def test_settings_are_checked_against_their_annotations():
    with pytest.raises(ValueError, match="settings.stepsize: is no setting of Everything.*`step_size`"):
        ancd.Controller(Everything, 8, PATH, stepsize=1)
    with pytest.raises(ValueError, match="settings.step_size: must be a valid number, not 'fast'"):
        ancd.Controller(Everything, 8, PATH, step_size="fast")


def test_nobody_else_loads_numba_and_without_it_the_error_gives_the_command(tmp_path):
    program = f"""
import sys, ancd, ancd.service.daemon, ancd.rigs.card.host
ancd.Controller("fxlms", 8, [1.0]), ancd.Controller("{write_algorithm(tmp_path)}", 8, [1.0], compile=False)
assert not {{"numba", "llvmlite"}} & sys.modules.keys()
sys.modules["numba"] = None
ancd.Controller("{tmp_path}/mine.py", 8, [1.0])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert f"run `{sys.executable} -m pip install 'numba==0.68.*'`" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("compiled", [True, False])
def test_an_integer_array_widens_when_it_is_assigned_floats(compiled):
    class Momentum(ancd.Algorithm):
        def setup(self, size):
            self.gradient, self.counts = np.full(size.weights, 0), [0, 0]

        def update(self, w, r, e, d):
            self.counts[1] += 1
            self.gradient = 0.5 * self.gradient + 0.25
            w[:] = self.gradient
            w[self.counts[0]] = self.counts.sum()

    ancd.simulate(controller := ancd.Controller(Momentum, 2, PATH, compile=compiled), X[:3], D[:3])
    assert list(controller.weights) == [3, 0.4375]


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    "body", ["self.h[0] = e[0]", "self.h[:1] = e", "self.h[1:][0] += 0.5", "self.h += 0.5"]
)
def test_no_float_is_truncated_into_an_integer_array(tmp_path, body, compiled):
    file = write_algorithm(tmp_path, body)
    file.write_text(file.read_text().replace("self.count = 0", "self.count, self.h = 0, [0, 0]"))
    with pytest.raises(ValueError, match=f"line {BODY_LINE}: .*(lose a float's fraction|Cannot cast)"):
        ancd.simulate(ancd.Controller(str(file), 8, PATH, compile=compiled), X, D)


@pytest.mark.parametrize(
    ("first", "body", "words"),
    [
        ("None", "self.h = 1.0", "starts as None, and so cannot change"),
        ("[]", "self.h.append(e[0])", "becomes an array of fixed length"),
        ("0", "w -= abs(e)", "use np.abs"),
        ("__import__('helper')", "pass", "an algorithm is one file"),
    ],
)
def test_a_habit_of_plain_python_is_told_its_cure(tmp_path, first, body, words):
    (tmp_path / "helper.py").touch()
    file = write_algorithm(tmp_path, body)
    file.write_text(file.read_text().replace("self.count = 0", f"self.count, self.h = 0, {first}"))
    with pytest.raises(ValueError, match=words):
        ancd.Controller(str(file), 8, PATH)


def test_a_file_draws_the_same_numbers_each_time_and_leaves_the_generator_alone(tmp_path):
    drawn = []
    for seed in (1, 2):
        file = write_algorithm(tmp_path, "w[:] = self.drawn, TOP", f"rule{seed}.py")
        text = file.read_text().replace("self.count = 0", "self.count, self.drawn = 0, np.random.rand()")
        file.write_text(f"{text}TOP = np.random.rand()\n")
        np.random.seed(seed)
        ancd.simulate(controller := ancd.Controller(str(file), 2, PATH, compile=False), X[:2], D[:2])
        drawn.append(list(controller.weights))
        assert np.random.rand() == np.random.RandomState(seed).rand()
    assert drawn[0] == drawn[1] and 0 < drawn[0][0] != drawn[0][1]
