"""Frequency-domain block FxLMS: each frequency gets a step of its own, so coloured noise is learnt evenly.

The weights stay in the time domain, so that a block adds no delay to the anti-noise. Only the gradient is
found by FFT. J. J. Shynk, Frequency-domain and multirate adaptive filtering, 1992.
"""

import numpy as np

import ancd


class FrequencyDomainFxlms(ancd.Algorithm):
    step_size: float = 0.5
    block: int = 64  # samples between two updates
    floor: float = 0.03  # of the mean power, so that a bin with no noise takes no huge step

    def setup(self, size):
        self.taps = size.taps
        length = 1 << (size.taps + self.block - 1).bit_length()  # long enough for no lag to wrap round
        filters, bins = size.weights // size.taps, length // 2 + 1
        self.references = np.zeros((size.mics, filters, length))  # filtered, and oldest first
        self.errors = np.zeros((size.mics, length))  # zeros, and then one block
        self.reference_spectra = np.zeros((size.mics, filters, bins), complex)
        self.error_spectra = np.zeros((size.mics, bins), complex)
        self.power = np.zeros(bins)
        self.spectrum, self.gradient = np.zeros(bins, complex), np.zeros(length)
        self.filled = self.blocks = 0

    def update(self, w, r, e, d):
        mics, filters, length = self.references.shape
        place = length - self.block + self.filled
        for mic in range(mics):
            self.errors[mic, place] = e[mic]
            for which in range(filters):
                self.references[mic, which, place] = r[mic, which * self.taps]
        self.filled += 1
        if self.filled == self.block:
            self.filled = 0
            self.transform()
            self.step(w)

    def transform(self):
        # With `out`, an FFT allocates no memory.
        mics, filters, length = self.references.shape
        self.blocks += 1
        rate = max(1 / self.blocks, 0.1)
        for k in range(len(self.power)):
            self.power[k] *= 1 - rate
        for mic in range(mics):
            np.fft.rfft(self.errors[mic], out=self.error_spectra[mic])
            for which in range(filters):
                history = self.references[mic, which]
                spectrum = np.fft.rfft(history, out=self.reference_spectra[mic, which])
                for k in range(len(spectrum)):
                    self.power[k] += rate * (spectrum[k].real ** 2 + spectrum[k].imag ** 2)
                for i in range(length - self.block):
                    history[i] = history[i + self.block]

    def step(self, w):
        mics, filters, length = self.references.shape
        floor = self.floor * self.power.mean()
        if floor == 0 or self.blocks * self.block < length:  # until the history has filled
            return
        for which in range(filters):
            for k in range(len(self.spectrum)):
                product = 0j
                for mic in range(mics):
                    product += self.error_spectra[mic, k] * self.reference_spectra[mic, which, k].conjugate()
                self.spectrum[k] = product / (self.power[k] + floor)
            np.fft.irfft(self.spectrum, length, out=self.gradient)
            for tap in range(self.taps):  # the other lags are dropped: the gradient's constraint
                w[which * self.taps + tap] -= self.step_size * self.gradient[tap]
