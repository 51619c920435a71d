"""The daemon, on the tests' virtual card. It needs the packages that `make test` installs."""

import signal
import time
from pathlib import Path

import numpy as np
import soundfile
from scipy.io import savemat

from browser import page_at, viewer
from jack_rig import Lab, virtual_lab
from programs import children_of
from support import duct_path

from .timing import ANCD, cpu_seconds, memory_mb, show
from .tools import start_up_share

CONFIG = {"audio": {"device": "duct"}}


def own_memory_mb(supervisor: int) -> float:
    (audio,) = children_of(supervisor)
    return memory_mb(supervisor) + memory_mb(audio) - memory_mb(audio, "RssShmem")


def with_files(folder: Path) -> dict:
    """A MAT file's transfer function and a minute of recorded noise, both at other rates."""
    path = duct_path(2.9, 3.35, rate=8000, taps=2048, cutoff=800, latency=0)
    savemat(folder / "s.mat", {"b": path, "a": [1, -0.01], "fs": 8000})
    soundfile.write(folder / "noise.wav", 0.1 * np.random.default_rng(0).standard_normal(60 * 44100), 44100)
    return CONFIG | {"model": {"secondary": "s.mat"}, "noise": {"file": "noise.wav"}}


def measure(lab: Lab) -> None:
    duct, daemon = lab.rig(period=48), lab.run(CONFIG, program=ANCD)
    daemon.wait_for("control_started")
    supervisor = daemon.process.pid

    def load() -> float:
        start, used = time.monotonic(), cpu_seconds(supervisor)
        duct.listen(20)
        return 100 * (cpu_seconds(supervisor) - used) / (time.monotonic() - start)

    duct.listen(20)  # until the length of the filter is settled
    alone = load()
    show("the supervisor, of a core", alone, "%", most=5)
    with viewer(daemon.socket) as (address, _), page_at(address):
        show("more with a viewer open", load() - alone, "%", most=3)
    show("memory of both processes", own_memory_mb(supervisor), "MB", most=200)
    shared = memory_mb(children_of(supervisor)[0], "RssShmem")
    show("and the JACK server's shared buffers, which its clients map", shared, "MB")
    times = daemon.status()["callback_us"]
    show("callback under PortAudio, median, of its period", times["p50"] / 10, "%", most=1)
    show("callback under PortAudio, 99th percentile", times["p99"] / 10, "%", most=5)
    share = start_up_share("ctl", "--socket", daemon.socket, "status")
    show("ancd ctl status, over importing scipy.signal", share, "times", most=0.33)

    start = time.monotonic()
    daemon.stop()
    show("SIGTERM to exit, with the report", time.monotonic() - start, "s", most=3)

    daemon = lab.run(with_files(lab.folder), program=ANCD)
    daemon.wait_for("control_started")
    duct.listen(3)
    show("memory with a model and a noise from files", own_memory_mb(daemon.process.pid), "MB", most=200)
    lab.server.send(signal.SIGSTOP)
    try:
        start = time.monotonic()
        daemon.wait_for("card_lost")
        show("a stalled card to the log's card_lost", time.monotonic() - start, "s", most=2)
        start = time.monotonic()
        daemon.stop()
        show("SIGTERM to exit, with PortAudio stuck", time.monotonic() - start, "s", most=3)
    finally:
        lab.server.send(signal.SIGCONT)


def measure_asynchronous(lab: Lab) -> None:
    duct = lab.rig(period=48, synchronous=False)
    lab.run(CONFIG, program=ANCD).wait_for("control_started")
    duct.listen(1)
    heard = duct.listen(30)
    show("attenuation on an asynchronous server", heard.attenuation_db(), "dB", least=10)
    show("periods that it played twice", 100 * heard.share_repeated(48), "%")


def main() -> None:
    for part in (measure, measure_asynchronous):
        with virtual_lab() as lab:
            part(lab)
