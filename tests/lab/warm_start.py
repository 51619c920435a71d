"""Starts the `ancd` command in a process forked from one that has done its imports.

The tests run it over a hundred times, and the imports would be most of their time. The tests of the
docs and of packaging start it cold.
"""

import multiprocessing
import os
import resource
import signal
import sys
import threading

_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(
    [
        "ancd.cli",
        "ancd.studies.sweep",
        "ancd.report.drawing",
        "ancd.report.run",
        "matplotlib.backends.backend_svg",
    ]
)


def _end_with_the_tests():
    multiprocessing.parent_process().join()
    os._exit(1)


def _main(arguments, stdout, stderr, env, cwd, largest_file):
    from ancd.cli import main

    threading.Thread(target=_end_with_the_tests, daemon=True).start()
    os.environ.clear()
    os.environ.update(env)
    os.chdir(cwd)
    for number, file in ((1, stdout), (2, stderr)):
        os.dup2(os.open(file, os.O_WRONLY | os.O_CREAT), number)
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    sys.argv = ["ancd", *arguments]
    main()


class Process:
    """As much of subprocess.Popen as the tests use."""

    def __init__(self, arguments, stdout, stderr, env=None, cwd=".", largest_file=None):
        settings = list(map(str, arguments)), stdout, stderr, dict(env or os.environ), cwd, largest_file
        self._process = _CONTEXT.Process(target=_main, args=settings)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
