"""`--tune`, and the figures and tables that come of a sweep."""

# ruff: noqa: RUF001

import re
import shlex

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

from ancd import cli
from ancd.errors import InputError
from ancd.records.curves import Curve
from ancd.report.ensembles import relabelled
from ancd.report.latex import beyond_pdflatex, latex_text
from programs import Run, write_config
from support import ROOT, block_powers
from sweeps import rows_of, run_in_this_process

RULE = """import ancd


class Lms(ancd.Algorithm):
    Step_Size: float = 0.5

    def update(self, w, r, e, d):
        w -= self.Step_Size * e[0] * r[0] / 0.16
"""
CONFIG = {
    "supervise": False,
    "rate": 400,
    "duration": 3,
    "baseline": 0.25,
    "noise": {"kind": "white"},
    "simulation": {"paths": {"primary": "primary.npy", "secondary": "secondary.npy"}},
    "controller": {"taps": 16, "band": "full", "compile": False},
}
STEPS = "step_size=0.002,0.15,2"


def command(*arguments):
    with pytest.MonkeyPatch.context() as patch:
        run_in_this_process(patch)
        patch.setattr("signal.signal", lambda *_: None)
        return CliRunner().invoke(cli.ancd, list(map(str, arguments)), catch_exceptions=False).output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    (folder / "mine.py").write_text(RULE)
    np.save(folder / "primary.npy", np.eye(10)[9])
    np.save(folder / "secondary.npy", np.eye(5)[4])
    write_config(folder, CONFIG)
    return folder


def swept(folder, name, *options):
    return command("sweep", folder / "config.yaml", *options, "--out", folder / name)


@pytest.fixture(scope="module")
def study(folder):
    vary = "controller.algorithm=mine.py,fxlms,mixed-rls"
    assert "end of the list" not in swept(folder, "study", "--vary", vary, "--tune", STEPS, "--repeat", 4)
    return folder / "study"


def test_tuning_picks_on_other_seeds_and_reports_only_the_best(study):
    rows = rows_of(study)
    assert [(row["controller.algorithm"], row["step_size"], row["seed"]) for row in rows] == [
        (name, step, seed)
        for name, step in (("mine.py", "0.15"), ("fxlms", "0.15"), ("mixed-rls", ""))
        for seed in "0123"
    ]
    assert "step_size: 0.15" in (study / rows[0]["folder"] / "config.yaml").read_text().lower()
    tried = [re.search(r"seed: (\d+)", file.read_text())[1] for file in study.glob("tuning/*/config.yaml")]
    assert len(tried) == 2 * 3 * 5 and len(set(tried) - set("0123")) == 5


def test_a_best_value_at_the_end_of_its_list_is_warned_of_and_more_repeats_keep_it(folder):
    options = ("--set", "controller.algorithm=fxlms", "--tune", "step_size=0.002,0.01")
    assert "0.01, is at the end of the list" in swept(folder, "edge", *options)
    assert "warning: the config: its best step_size" in command(
        "report", folder / "edge", "-o", folder / "edge.tex"
    )
    trial = next(folder.glob("edge/tuning/*/result.json"))
    written = trial.stat().st_mtime_ns
    assert "2 of 2" in swept(folder, "edge", *options, "--repeat", 2) and trial.stat().st_mtime_ns == written


def test_a_setting_that_the_rule_never_reads_is_named(folder):
    (folder / "idle.py").write_text(RULE.replace("= 0.5", "= 0.15\n    power: float = 1"))
    options = ("--set", "controller.algorithm=idle.py", "--set", "duration=0.5", "--tune", "power=1,2")
    printed = swept(folder, "idle", *options)
    assert "every power gave the very same result" in printed and "end of the list" not in printed


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--tune", "step_size=0.1,O.2"], "--tune: .*step_size: must be a valid number, not 'O.2'"),
        (["--tune", "stepsize=1,2"], "no algorithm of this sweep has `stepsize`; did you mean `step_size`"),
        (["--tune", "step_size=7,8"], "--tune: .*step_size"),
        (["--tune", STEPS, "--vary", "controller.step_size=1,2"], "given to --vary as well"),
    ],
)
def test_tuning_that_could_do_nothing_is_refused(folder, options, words):
    with pytest.raises(InputError, match=words):
        swept(folder, "refused", "--set", "controller.algorithm=fxlms", *options)


@pytest.mark.slow
def test_the_table_has_students_intervals_and_the_time_to_one_level(study):
    command("report", study, "-o", study / "table.csv", "--level", 15)
    runs = rows_of(study)[4:8]
    row, figures = rows_of(study / "table.csv")[1], [float(run["attenuation_db"]) for run in runs]
    mean, margin = float(row["attenuation_db"]), float(row["attenuation_ci95_db"])
    assert (mean - margin, mean + margin) == pytest.approx(
        stats.ttest_1samp(figures, 0).confidence_interval(), abs=1e-3
    )
    d, e = (
        np.mean([block_powers(Run(study / run["folder"]).signal(name)[100:], 20) for run in runs], axis=0)
        for name in ("disturbance_1", "error_1")
    )
    assert float(row["time_s"]) == pytest.approx(np.argmax(d > 10**1.5 * e) / 20, abs=0.12)
    assert (
        float(rows_of(study / "table.csv")[0]["cost_us"]) > 5 * float(row["cost_us"]) > 0
    )  # it is uncompiled


def test_diverged_runs_are_counted_and_win_nothing(folder):
    printed = swept(
        folder, "steps", "--set", "controller.algorithm=fxlms", "--vary", "controller.step_size=0.15,2"
    )
    assert "2 of 2 simulated runs finished, but 1 diverged; step_size 0.15 did best" in printed
    assert [row["diverged"] for row in rows_of(folder / "steps")] == ["false", "true"]
    command("report", folder / "steps", "-o", folder / "steps.tex")
    assert "step\\_size 2 & diverged & --" in (folder / "steps.tex").read_text()


def test_a_change_in_the_scored_time_a_tie_and_a_missing_level_are_owned_up_to(folder):
    slip = "schedule=[{at: 2.8, do: shift-reference, samples: 2}]"
    printed = swept(
        folder, "slip", "--set", slip, "--set", "simulation.snr_db=3", "--vary", "safety.output_limit=100,200"
    )
    assert "did best, tied with 1 other," in printed and "includes the change at 2.8 s" in printed
    command("report", folder / "slip", "-o", folder / "slip.tex")
    table = (folder / "slip.tex").read_text()
    assert "includes the change at 2.8 s" in table and "No time is given" in table
    early = swept(folder, "early", "--set", slip.replace("2.8", "1"), "--vary", "controller.taps=16,20")
    assert "tied" not in early and "includes the change" not in early


def test_names_stay_text_in_latex(study):
    command("report", study, "-o", study / "table.tex", "--label", r"fxlms=[a]&b_c 5% \input{x} μ")
    text = (study / "table.tex").read_text()
    assert r"{[}a]\&b\_c 5\% \textbackslash{}input\{x\} $\mu$ & 0.15 & $" in text
    rows = text[text.index(r"\toprule") : text.index(r"\bottomrule")].split("\\\\\n")[:-1]
    assert [len(re.findall(r"(?<!\\)&", row)) for row in rows] == [4] * 5
    assert latex_text("a--b\n\n^") == r"a-{}-b  \textasciicircum{}"


def test_signs_of_mathematics_reach_pdflatex_and_what_cannot_is_named(study):
    text = latex_text("ℓ₁, H∞, α ≥ 1.5, Ηο x² Łódź")
    assert text == r"$\ell$\textsubscript{1}, H$\infty$, $\alpha$ $\geq$ 1.5, Ho x\textsuperscript{2} Łódź"
    assert not beyond_pdflatex(text)
    assert "pdfLaTeX has no '提案'" in command(
        "report", study, "-o", study / "t.tex", "--label", "fxlms=提案 é"
    )


def test_a_label_renames_its_part_of_every_row_and_a_tuned_column(study):
    labels = ["a.py, alpha 1.5", "a.py, alpha 1.55", "data.py, alpha 1.5", "a.py"]
    assert relabelled(labels, ["a.py=data.py", "data.py=B", "alpha=α =", "alpha 1.55=mild"]) == [
        "data.py, α = 1.5",
        "data.py, mild",
        "B, α = 1.5",
        "data.py",
    ]
    for options in (["-o", study / "mu.tex"], ["--figure", "bands", "-o", study / "mu.csv"]):
        command("report", study, "--label", "step_size=μ", *options)
    assert r"Algorithm & $\mu$ & Attenuation" in (study / "mu.tex").read_text()


def test_a_sweep_with_no_finished_run_gives_no_table(study, tmp_path):
    (tmp_path / "sweep.json").write_bytes((study / "sweep.json").read_bytes())
    with pytest.raises(InputError, match="no run has finished yet"):
        command("report", tmp_path, "-o", tmp_path / "table.tex")


def test_with_no_variance_a_line_is_the_mean_of_decibels(folder):
    swept(folder, "impulses", "--set", "noise={alpha: 1.2, level: 0.001}", "--repeat", 3)
    out = folder / "impulses"
    assert "mean of decibels" in command(
        "report", out, "--figure", "learning", "--mse", "-o", out / "mse.csv"
    )
    errors = [Run(out / run["folder"]).signal("error_1") for run in rows_of(out)]
    each = 10 * np.log10([block_powers(error - error.mean(), 10) for error in errors])
    drawn = [float(row["mse_db"]) for row in rows_of(out / "mse.csv")]
    assert np.allclose(drawn, each.mean(axis=0), atol=0.05)


def test_the_echo_of_one_impulse_is_no_relapse():
    seconds = np.arange(1, 401) / 40
    curve = Curve(seconds, np.where(seconds > 1, 0.01, 1), np.ones(400))
    curve.heard[300] = 100
    assert curve.settles_in(15, 0, by_decibels=True) == pytest.approx(1.1, abs=0.05)
    assert curve.settles_in(15, 0) > 7


def test_a_limit_on_the_rms_is_owned_up_to(folder):
    printed = swept(folder, "held", "--vary", "safety.output_rms=0.02,0.5")
    assert "output_rms 0.02: not the algorithm alone: a limited output in 1 run" in printed
    held, free = rows_of(folder / "held")
    assert float(held["held_back_s"]) > 1 and float(free["held_back_s"]) == int(held["limited_samples"]) == 0


def test_the_readmes_three_commands_give_a_figure_and_a_table(tmp_path, monkeypatch):
    """Briefly, and with no tuning. `python -m benchmarks own` runs them as they stand."""
    lines = re.findall(
        r"^\$ ancd (\w+ (?:configs/)?study\b.*)", (ROOT / "README.md").read_text(), re.MULTILINE
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    briefly = " --repeat 1 --set duration=1 --set schedule=[] --set controller.compile=false"
    for line in (re.sub(r"--tune \S+", "", lines[0]) + briefly, *lines[1:]):
        command(*shlex.split(line))
    assert [row["state"] for row in rows_of(tmp_path / "study")] == ["finished"] * 4
    assert "Proposed & " in (tmp_path / "table.tex").read_text() and (tmp_path / "learning.pdf").exists()


def test_a_figures_numbers_are_the_runs_mean_square_error_and_its_spread(study):
    command("report", study, "--figure", "learning", "--mse", "-o", study / "mse.csv", "--label", "fxlms==A")
    rows = [row for row in rows_of(study / "mse.csv") if row["label"] == "'=A"]
    errors = [Run(study / run["folder"]).signal("error_1") for run in rows_of(study)[4:8]]
    powers = np.array([block_powers(error - error.mean(), 10) for error in errors])
    column = {name: np.array([float(row[name]) for row in rows]) for name in list(rows[0])[1:]}
    assert np.allclose(column["mse_db"], 10 * np.log10(powers.mean(axis=0)), atol=0.01)
    assert np.allclose(
        column["percentile_90_db"], np.percentile(10 * np.log10(powers), 90, axis=0), atol=0.01
    )


@pytest.mark.parametrize("kind", ["learning", "spectrum", "bands"])
def test_a_figure_is_a_column_wide_with_its_fonts_embedded(study, kind):
    for source in (study, study / "runs" / "002-001"):
        command("report", source, "--figure", kind, "--width", 7.62, "-o", study / "figure.pdf")
        pdf = (study / "figure.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 216 " in pdf and b"/FontFile2" in pdf and b"/Type3" not in pdf


def test_its_lines_differ_in_grey_and_it_has_no_title(study, monkeypatch):
    from matplotlib.figure import Figure

    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    command("report", study, "--figure", "learning", "-o", study / "figure.svg", "--label", "mine.py=$5 $6")
    (axes,), (legend,) = drawn[0].axes, drawn[0].legends
    assert (
        len({line.get_linestyle() for line in axes.lines})
        == len({line.get_marker() for line in axes.lines})
        == 3
    )
    assert len(axes.collections) == 3 and not axes.get_title() and not drawn[0].texts
    assert [text.get_text() for text in legend.texts] == ["$5 $6", "fxlms", "mixed-rls"]
    assert not legend.texts[0].get_parse_math()
    # Markers are evenly spaced in time, so that they do not crowd on a jagged line, and never coincide.
    starts, spacings = zip(*(line.get_markevery() for line in axes.lines), strict=True)
    assert len(set(starts)) == 3 and set(spacings) == {len(axes.lines[0].get_xdata()) // 6}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--figure", "learning"], "--figure needs -o"),
        (["--figure", "bands", "--mse", "-o", "x.pdf"], "--mse goes with"),
        (["--figure", "bands", "--width", "nan", "-o", "x.pdf"], "--width must be"),
        (["--label", "lms=A", "-o", "x.tex"], "OLD is one of: mine.py; fxlms; mixed-rls"),
        (["--figure", "learning", "--label", "fxlms=提案 μ", "-o", "x.pdf"], "the font has no '提案'"),
        (["-o", "results.csv"], "results.csv"),
    ],
)
@pytest.mark.slow
def test_options_that_do_not_fit_are_refused(study, monkeypatch, options, words):
    monkeypatch.chdir(study)
    with pytest.raises(InputError, match=words):
        command("report", study, *options)
