"""The C under sanitizers, on another CPU, and with the heap forbidden."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from programs import require
from support import ROOT

SOURCES = sorted((ROOT / "csrc").glob("*/*.c"))
FLAGS = [
    "-std=c11",
    "-g",
    "-Wall",
    "-Wextra",
    "-Wpedantic",
    "-Werror",
    "-Wno-psabi",
    f"-I{ROOT / 'csrc'}",
]
NO_HEAP = "-Wl,--wrap=calloc,--wrap=aligned_alloc,--wrap=free"
MARK = "sanitized"
MEMORY_CHECKS = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


def output(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=900, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def build(folder, name, *flags, compiler="cc"):
    program = folder / f"{name}-{compiler}"
    output(
        compiler,
        *FLAGS,
        *flags,
        Path(__file__).with_name(f"{name}.c"),
        *SOURCES,
        "-lm",
        "-pthread",
        "-o",
        program,
    )
    return program


def without_address_randomisation(*command):
    """The sanitizers of older compilers cannot cope with that of newer kernels."""
    prefix = ["setarch", platform.machine(), "-R"]
    allowed = subprocess.run([*prefix, "true"], capture_output=True).returncode == 0
    return [*prefix, *command] if allowed else command


@pytest.mark.slow
def test_the_queues_are_free_of_races_and_the_callback_never_touches_the_heap(tmp_path):
    program = build(tmp_path, "threads", "-fsanitize=thread", NO_HEAP)
    output(*without_address_randomisation(program), env=os.environ | {"TSAN_OPTIONS": "halt_on_error=1"})
    caught = subprocess.run(
        without_address_randomisation(program, "allocate"), capture_output=True, text=True
    )
    assert "!on_audio_thread" in caught.stderr


@pytest.mark.slow
def test_the_engine_calls_nothing_that_could_lock_log_or_allocate_unseen(tmp_path):
    output("cc", *FLAGS, "-r", *SOURCES, "-o", tmp_path / "engine.o")
    called = set(output("nm", "-u", "--format=just-symbols", tmp_path / "engine.o").split())
    harmless = {
        "sqrt",
        "sin",
        "cos",
        "log",
        "log2",
        "pow",
        "ceil",
        "memcpy",
        "memmove",
        "memset",
        "pthread_self",
    }
    while_building = {"calloc", "aligned_alloc", "free", "strcmp", "longjmp", "clock_gettime"}
    from_python = {"pthread_getschedparam", "pthread_setschedparam"}
    assert {name for name in called if name[0] != "_"} <= harmless | while_building | from_python


@pytest.mark.slow
def test_wide_kernels_and_an_arm_build_agree_with_the_portable_ones(tmp_path):
    here = list(map(float, output(build(tmp_path, "widths")).split()))
    require("aarch64-linux-gnu-gcc", "qemu-aarch64")
    arm = output("qemu-aarch64", build(tmp_path, "widths", "-static", compiler="aarch64-linux-gnu-gcc"))
    assert list(map(float, arm.split())) == pytest.approx(here, rel=1e-7)
    assert len(here) == 9


@pytest.mark.takes_minutes
@pytest.mark.slow
def test_the_c_runs_clean_under_address_and_undefined_behaviour_sanitizers(tmp_path):
    for name in ("ancd", "csrc", "configs", "tests"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=shutil.ignore_patterns("*.so"))
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    flags = " ".join(["-O1", "-g0", "-Werror", *MEMORY_CHECKS])
    output(
        sys.executable,
        "setup.py",
        "build_ext",
        "--inplace",
        cwd=tmp_path,
        env=os.environ | {"ANCD_CFLAGS": flags},
    )

    # C++'s library too, or the sanitizer cannot follow the exceptions that SciPy throws.
    libraries = [
        output("cc", f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so.6")
    ]
    env = os.environ | {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        "PYTHONPATH": str(tmp_path),
    }
    python = without_address_randomisation(sys.executable)
    loaded = output(
        *python, "-c", "import ancd.native as n; print(n._engine.__file__)", cwd=tmp_path, env=env
    )
    assert loaded.startswith(str(tmp_path))
    marked = [file for file in (tmp_path / "tests").rglob("test_*.py") if "mark." + MARK in file.read_text()]
    assert " passed" in output(
        *python, "-m", "pytest", "-qx", "-m", MARK, *marked, cwd=tmp_path / "tests", env=env
    )
