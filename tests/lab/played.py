"""Plays a scenario, and keeps the simulator's truth."""

import time
from functools import cache
from unittest import mock

import numpy as np
from scipy import signal as filters

from ancd.config.files import ConfigSource
from ancd.control.band import Band
from ancd.experiment.loading import load_experiment
from ancd.records.recorder import Recorder
from ancd.service.daemon import Daemon
from programs import Run, write_config


@cache
def _edge_filter(hertz, kind, rate):
    return filters.butter(8 if kind == "high" else 32, hertz, kind, fs=rate, output="sos")


class Played:
    """A run, with every row that the engine gave it and the times at which commands were sent."""

    def __init__(self, scenario, folder):
        self.scenario, self.sent, self._pieces = scenario, [], []
        self.file = write_config(folder, scenario.config)
        scenario.write_noise(folder)
        experiment = load_experiment(ConfigSource(self.file))
        # What a scenario does not use is not asked for, so that an earlier release can be judged too.
        service = {"clock": time.time} if scenario.is_service else {}
        service |= {"may_start_warm": True} if service or scenario.starts_warm else {}
        daemon = Daemon(log_to_stderr=False, **service)
        self.layout, self.rate = experiment.layout, experiment.config.rate
        self.simulation = experiment.config.simulation
        cut_on = getattr(experiment.config, "cut_on_hz", None)
        usual = cut_on and Band.of("auto", self.rate, cut_on)
        self.below_cut_on = usual.high if usual and usual.ceiling else None  # Hz, where `band: auto` stops
        take, waiting = Recorder.take, list(scenario.commands)

        def tap(recorder, rows):
            self._pieces.append(rows)
            now = (recorder.readings.samples + len(rows)) / self.rate
            if waiting and waiting[0][0] <= now:
                at, command = waiting.pop(0)
                write_config(folder, scenario.config_at(at))
                self.sent.append((now, at, command))
                daemon._inbox.put(command if isinstance(command, str) else "reload")
            return take(recorder, rows)

        with mock.patch.object(Recorder, "take", tap):
            (self.outcome,) = daemon.run(experiment, folder / "run")
        self.run = Run(folder / "run")
        self.rows = np.concatenate(self._pieces or [np.zeros((0, self.layout.row_width))])
        self.seconds = len(self.rows) / self.rate
        # A reload that would spoil a frozen filter is rightly refused.
        refused = [
            each["t"] for each in self.run.events("reload_refused") if "does not adapt" in each["reason"]
        ]
        self._reloads = [
            (now, at)
            for now, at, keys in self.sent
            if isinstance(keys, dict) and not any(abs(t - now) < 0.01 for t in refused)
        ]

    def config_at(self, seconds):
        return self.scenario.config_at(max((at for now, at in self._reloads if now < seconds), default=-1))

    def take(self, *kinds):
        return self.layout.take(self.rows, *kinds)

    def spans(self, start, end):
        """From each step or command that `start` matches, to the next that `end` does."""
        steps = [(step["at"], 1, step) for step in self.scenario.config.get("schedule", [])]
        steps += [(now, 0, {"do": command}) for now, _, command in self.sent]
        spans = []
        for at, _, step in sorted(steps, key=lambda each: each[:2]):
            is_open = spans and spans[-1][1] == np.inf
            if start.items() <= step.items() and not is_open:
                spans.append([at, np.inf])
            elif end.items() <= step.items() and is_open:
                spans[-1][1] = at
        return spans

    def unplugged(self, channel):
        return self.spans({"do": "unplug", "channel": channel}, {"do": "plug", "channel": channel})

    def during(self, spans):
        time = np.arange(len(self.rows))
        inside = [
            (np.round(start * self.rate) <= time) & (time < np.round(end * self.rate)) for start, end in spans
        ]
        return np.any(inside, axis=0) if spans else time < 0

    def noise_and_sound(self):
        """In the duct, at the error and the virtual microphones: without control, and with it."""
        noise = self.take("disturbance", "virtual_disturbance")
        return noise, noise + self.take("true_anti_noise")

    def in_band(self, signals, band):
        low, high = (
            {"auto": (40, self.below_cut_on), "full": (None, None)}.get(band)
            if isinstance(band, str)
            else band
        )
        for edge, kind in ((low, "high"), (high, "low")):
            if edge:
                signals = filters.sosfilt(_edge_filter(edge, kind, self.rate), signals, axis=0)
        return signals

    def true_db(self, start, end, without=()):
        """What microphones that were all plugged in would have measured."""
        mics, (noise, sound) = self.layout.error_mics, self.noise_and_sound()
        heard = self.take("error", "virtual")
        if self.layout.windy:
            heard = heard - self.take("turbulence", "virtual_turbulence")
        for mic in range(mics):
            heard[:, mic] += sound[:, mic] * self.during(self.unplugged(f"error_{mic + 1}"))
        place = slice(mics, None) if self.layout.estimates else slice(mics)
        first, last = round(start * self.rate), round(end * self.rate)
        lead, band = min(first, self.rate // 2), self.config_at(end)["controller"].get("band", "auto")
        if band == "auto" and "replay" in self.scenario.config["simulation"]:  # it takes its run's
            low, high = self.run.summary["band_hz"] or (None, None)
            band = low, None if high == self.rate / 2 else high
        kept = ~self.during(without)[first:last]
        before, after = (
            self.in_band(x[first - lead : last, place], band)[lead:][kept].var(axis=0).sum()
            for x in (noise, heard)
        )
        return 10 * np.log10(before / after + 1e-300)
