"""A card of our own under PortAudio's ALSA code: alsa_card.c, named in a private ALSA config."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from programs import Daemon, wait_until

BOX, TWO_CARDS = {"device": "box"}, {"device": {"input": "webcam", "output": "hdmi"}}
_DEVICES = {"box": "", "webcam": "capture 1", "hdmi": "playback 1"}


def build_card(folder):
    if not Path("/usr/include/alsa/pcm_external.h").exists():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(
            "needs ALSA's headers; `make test` installs them"
        )
    library, flags = folder / "card.so", "-std=c11 -O2 -Wall -Wextra -Werror -shared -fPIC -DPIC"
    source = Path(__file__).with_name("alsa_card.c")
    subprocess.run(["cc", *flags.split(), source, "-lasound", "-lm", "-o", library], check=True)
    return library


class AlsaRig:
    def __init__(self, library, folder):
        self.folder, self._library, self._daemons = folder, library, []
        self._card = folder / "card"
        self._card.mkdir()
        self.env = os.environ | {
            "ALSA_CONFIG_PATH": str(self._card / "alsa.conf"),
            "ANCD_TEST_CARD": str(self._card),
            "JACK_NO_START_SERVER": "1",
            "JACK_DEFAULT_SERVER": "ancd-test-none",
        }
        self.plug_in("box")

    def plug_in(self, *names):
        lines = [f"pcm.{name} {{ type ancd_card {_DEVICES.get(name, '')} }}" for name in names]
        # PortAudio 19.6 aborts unless some entry is of no use.
        lines.append("pcm.useless { type ancd_card capture 1 playback 1 }")
        lines.append(f'pcm_type.ancd_card.lib "{self._library}"')
        (self._card / "alsa.conf").write_text("\n".join(lines))

    def set(self, **settings):
        """Whole numbers, which count from the next opening:

        channels, channels_at_96k, least_period (frames), least_periods, fan, ppm (by which the loop's delay
        grows), late_frames (that it starts with), speed (times real time), hw_params_errno,
        default_capture_errno, and open_errno, which spares a process's first good_openings.
        """
        for name, value in settings.items():
            (self._card / name).write_text(str(value))

    @property
    def granted(self):
        """The period and the buffer, in frames."""
        return tuple(map(int, (self._card / "granted").read_text().split()))

    def seconds(self):
        """For each: the power heard, the power without control, and each output's peak."""
        file = self._card / "heard"
        lines = file.read_text().split("\n")[:-1] if file.exists() else []
        return np.array([line.split() for line in lines], float).reshape(-1, 4)

    def attenuation_db(self, seconds):
        """Over so many from now on."""
        start = len(self.seconds()) + 1
        wait_until(lambda: len(self.seconds()) >= start + seconds, "the card's clock")
        heard, uncontrolled = self.seconds()[start : start + seconds, :2].sum(axis=0)
        return 10 * np.log10(uncontrolled / heard)

    def run(self, config, flags=()):
        self._daemons.append(
            Daemon(self.folder, config, f"run{len(self._daemons)}", flags=flags, env=self.env)
        )
        return self._daemons[-1]

    def close(self):
        for daemon in self._daemons:
            daemon.kill()
