"""FxLMS that models the secondary path while it runs, from faint noise that it adds to its output.

It uses neither r nor d, which come from ancd's model. That model is only what its own is scored against.
L. J. Eriksson and M. C. Allie, Use of random noise for on-line transducer modeling in an adaptive active
attenuation system, 1989.
"""

import numpy as np

import ancd


def push(history, value):
    for i in range(len(history) - 1, 0, -1):
        history[i] = history[i - 1]
    history[0] = value


class Eriksson(ancd.Algorithm):
    step_size: float = 0.02
    path_step_size: float = 0.01
    path_taps: int = 128
    noise_level: float = 0.02  # rms; full scale is 1. It is heard, and so it limits the attenuation
    listen: float = 2.0  # seconds of modelling before the control filter starts to learn

    traces = ("misalignment",)  # ancd.load_run(FOLDER).traces["misalignment"]

    def setup(self, size):
        if size.weights != size.taps or size.mics > 1:
            raise ValueError("this example is for one reference, one loudspeaker and one microphone")
        # Compiled code cannot draw random numbers, so they are drawn here, and played in a loop.
        self.noise = self.noise_level * np.random.standard_normal(1 << 16)
        self.path = np.zeros(self.path_taps)
        self.true_path = np.pad(size.secondary_path[:, 0, 0], (0, self.path_taps))[: self.path_taps]
        self.played_noise, self.reference = np.zeros(self.path_taps), np.zeros(self.path_taps)
        self.filtered = np.zeros(size.taps)
        self.wait = round(self.listen * size.rate)
        self.count, self.peak, self.misalignment = 0, 0.0, 1.0

    def output(self, w, x, u):
        self.count += 1
        push(self.played_noise, self.noise[self.count % len(self.noise)])
        push(self.reference, x[0, 0])
        push(self.filtered, self.path @ self.reference)
        u[0] = w @ x[0] + self.played_noise[0]

    def update(self, w, r, e, d):
        unexplained = e[0] - self.path @ self.played_noise
        step = self.path_step_size * unexplained / (len(self.path) * self.noise_level**2)
        miss = 0.0
        for i in range(len(self.path)):
            self.path[i] += step * self.played_noise[i]
            miss += (self.path[i] - self.true_path[i]) ** 2
        self.misalignment = miss / (self.true_path @ self.true_path)
        energy = self.filtered @ self.filtered
        self.peak = max(energy, 0.9999 * self.peak)  # or a pause in the noise would bring huge steps
        self.wait -= 1
        if self.wait < 0 and energy > 0:
            step = self.step_size * e[0] / max(energy, 0.25 * self.peak)
            for i in range(len(w)):
                w[i] -= step * self.filtered[i]
