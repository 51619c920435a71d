"""The test rig itself."""

import os
import subprocess
import sys

from programs import children_of, is_running, wait_until
from support import ROOT

HOLD_A_RIG = """
import pathlib, sys
from jack_rig import Lab
Lab(*map(pathlib.Path, sys.argv[1:])).rig()
print(flush=True)
input()
"""


def test_a_killed_test_run_leaves_no_server_and_no_duct(duct_program, tmp_path):
    command = [sys.executable, "-c", HOLD_A_RIG, duct_program, tmp_path]
    # A server's name stays taken until its process is reaped, so this one must not be the next test's.
    name = "main" if "PYTEST_XDIST_WORKER" in os.environ else "gw0"
    env = os.environ | {"PYTHONPATH": str(ROOT / "tests" / "lab"), "PYTEST_XDIST_WORKER": name}
    with subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as tests:
        tests.stdout.readline()
        children = children_of(tests.pid)
        tests.kill()
    assert len(children) == 2
    wait_until(lambda: not any(map(is_running, children)), "the rig to end")
