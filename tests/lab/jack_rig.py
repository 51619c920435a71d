"""A virtual card: a JACK server of our own, with a duct as its client."""

import os
import subprocess
import tempfile
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

from programs import TIED, Daemon, require, wait_until
from support import block_powers, db, duct_path, fan_noise

CARD = {"device": "duct", "channels": {"error": 1, "control": 2, "noise": 1}}
LONG_DUCT = {"length": 6, "speakers": (0.05, 5.2), "mics": (5.95, 0.6)}
FAN_CARD = {"device": "duct", "channels": {"error": 1, "reference": 2, "control": 2}}


class Server:
    def __init__(self, preload):
        # JACK has room for eight names, and keeps that of a server that was killed.
        name = f"ancd-test-{os.environ.get('PYTEST_XDIST_WORKER', 'main')}"
        jack = {"JACK_DEFAULT_SERVER": name, "JACK_NO_AUDIO_RESERVATION": "1", "JACK_NO_START_SERVER": "1"}
        self.env, self._name, self._process = os.environ | jack | {"LD_PRELOAD": str(preload)}, name, None

    def start(self, rate=48000, period=48, synchronous=True):
        mode = ["-S", "-t", "2000"] if synchronous else []
        command = ["jackd", "-n", self._name, "-r", *mode, "-d", "dummy", "-r", str(rate), "-p", str(period)]
        quiet = {"env": self.env, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.rate, self._process = rate, subprocess.Popen([*TIED, *command], **quiet)
        subprocess.run(["jack_wait", "-w", "-t", "15"], check=True, **quiet)

    def send(self, number):
        self._process.send_signal(number)

    def stop(self, patience=5):
        if self._process:
            if patience:
                self._process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(patience)
            self._process.kill()
            self._process.wait()


@dataclass
class Recording:
    heard: np.ndarray
    uncontrolled: np.ndarray
    played: np.ndarray
    rate: int

    def attenuation_db(self, mic=0):
        return db(self.uncontrolled[:, mic], self.heard[:, mic])

    def usual_attenuation_db(self):
        """The median quarter of a second, since ancd may play a pilot at any time."""
        before, after = (block_powers(each[:, 0], self.rate // 4) for each in (self.uncontrolled, self.heard))
        return 10 * np.log10(np.median(before / after))

    def control_began(self):
        """Seconds, at the end of the last silence that was as long as a baseline."""
        playing = np.flatnonzero(self.played[:, 1])
        return playing[1:][np.diff(playing) > 0.9 * self.rate][-1] / self.rate

    def share_repeated(self, period):
        noise = self.played[:, 0]
        return np.mean(noise[period:] == noise[:-period])

    def loudest_half_second(self, mic=0):
        powers = block_powers(self.heard[:, mic], self.rate // 10)
        return np.convolve(powers, np.ones(5) / 5, "valid").max()


class Duct:
    """Its first loudspeaker makes the noise. A `fan` level adds noise there that nobody can turn off,
    with a `blade` tone of so many Hz; or else the `machine`, which is a signal at the card's rate.
    """

    def __init__(
        self,
        program,
        server,
        folder,
        speakers=(0.05, 2.9),
        mics=(3.35,),
        fan=0,
        blade=0,
        machine=None,
        name="duct",
        **shape,
    ):
        self.rate, self._mics, self._width = server.rate, len(mics), 2 * len(mics) + len(speakers)
        folder.mkdir()
        taps = shape.setdefault("taps", 1024)
        self._folder, self._places, self._shape = folder, (speakers, mics), shape
        self._write_paths(20)
        noise = fan_noise(1 << 21 if fan else 1024, self.rate, blade) if machine is None else machine
        (fan * noise).astype(np.float32).tofile(folder / "fan")
        self._file = folder / "recording"
        arguments = [name, len(speakers), len(mics), taps, folder / "paths", folder / "fan", self._file]
        self._process = subprocess.Popen(
            [*TIED, program, *map(str, arguments)],
            env=server.env,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        assert self._process.stdout.readline() == "ready\n"

    def _write_paths(self, celsius):
        speakers, mics = self._places
        shape = self._shape | {"rate": self.rate / 8, "latency": 0, "celsius": celsius}
        air = [[duct_path(at, mic, **shape) for at in speakers] for mic in mics]
        lowpass = signal.sosfilt(signal.butter(8, 800, fs=self.rate, output="sos"), signal.unit_impulse(640))
        np.concatenate([lowpass[::-1], np.flip(air, 2).ravel()]).astype(np.float32).tofile(
            self._folder / "new"
        )
        (self._folder / "new").replace(self._folder / "paths")

    def warm(self, degrees, seconds):
        """From 20 degrees Celsius. Returns when it is done."""
        start, done = self.now, 0
        while done < 1:
            self.listen(0.3)
            done = min((self.now - start) / seconds, 1)
            self._write_paths(20 + done * degrees)
            self.set(paths=0)

    def set(self, **knobs):
        self._process.stdin.writelines(f"{knob} {value}\n" for knob, value in knobs.items())
        self._process.stdin.flush()

    @property
    def now(self):
        """Seconds by the card's clock, which slows on a busy machine."""
        return self._file.stat().st_size // (4 * self._width) / self.rate

    def read(self, start=0, stop=None):
        first, last = (int(seconds * self.rate) for seconds in (start, self.now if stop is None else stop))
        values = np.fromfile(
            self._file, np.float32, (last - first) * self._width, offset=4 * first * self._width
        )
        frames = values[: len(values) // self._width * self._width].reshape(-1, self._width).astype(float)
        return Recording(*np.split(frames, [self._mics, 2 * self._mics], axis=1), self.rate)

    def listen(self, seconds):
        start = self.now
        wait_until(lambda: self.now >= start + seconds, "the duct's clock")
        return self.read(start, start + seconds)

    def wait_for_silence(self, seconds):
        """Of the control loudspeakers, for that long."""
        wait_until(lambda: not self.listen(seconds).played[:, 1:].any(), "control to fall silent")

    def seconds_until_quiet(self, attenuation_db=20, patience=25, mic=0):
        """Until a whole second in which the noise plays is that quiet."""
        start = self.now
        while self.now < start + patience:
            second = self.listen(1)
            if second.uncontrolled[:, mic].std() > 0.01 and second.attenuation_db(mic) >= attenuation_db:
                return self.now - start
        return np.inf

    def stop(self):
        with suppress(subprocess.TimeoutExpired, BrokenPipeError, ValueError):
            self._process.communicate(timeout=3)
        self._process.kill()
        self._process.wait()

    def discard(self):
        self.stop()
        self._file.unlink()


def build_duct(folder):
    require("jackd")
    flags = ["-std=c11", "-O3", "-march=native", "-ffp-contract=fast", "-Wall", "-Wextra", "-Werror"]
    subprocess.run(
        ["cc", *flags, Path(__file__).with_name("duct.c"), "-ljack", "-lm", "-o", folder / "duct"], check=True
    )
    shim = ["-shared", "-fPIC", Path(__file__).with_name("apart.c"), "-o", folder / "apart.so"]
    subprocess.run(["cc", *flags, *shim], check=True)
    return folder / "duct"


class Lab:
    """Starts servers, ducts and daemons, and ends them all."""

    def __init__(self, program, folder):
        self.server, self.folder = Server(program.with_name("apart.so")), folder
        self._program, self._ducts, self._daemons = program, [], []

    def duct(self, **options):
        self._ducts.append(
            Duct(self._program, self.server, self.folder / f"duct{len(self._ducts)}", **options)
        )
        return self._ducts[-1]

    def rig(self, rate=48000, period=144, synchronous=True, **options):
        """A long period wakes the server less often, which is most of what a test costs."""
        self.server.start(rate, period, synchronous)
        return self.duct(**options)

    def run(self, config, **options):
        name = f"run{len(self._daemons)}"
        self._daemons.append(Daemon(self.folder, config, name=name, **{"env": self.server.env} | options))
        return self._daemons[-1]

    def close(self):
        for daemon in self._daemons:
            daemon.kill()
        for duct in self._ducts:
            duct.discard()
        self.server.stop()


@contextmanager
def virtual_lab():
    with tempfile.TemporaryDirectory() as name, closing(Lab(build_duct(Path(name)), Path(name))) as lab:
        yield lab
