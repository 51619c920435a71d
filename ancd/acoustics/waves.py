"""Sound along a duct with a uniform flow, as a sum of modes, frequency by frequency.

With k the wavenumber in free air, M the Mach number and kappa a mode's wavenumber across the duct, let
gamma^2 = k^2 - (1 - M^2) kappa^2. The mode travels with the flow as exp(-i x (gamma - M k) / (1 - M^2)),
and against it with + for -. Below its cut-on, gamma is imaginary, and the mode dies away from its source.

A source of volume flow gives each mode a velocity potential of 1 / gamma in both directions. The ends reflect
that potential, so that a reflection's square is the share of the power that returns, whatever the flow.
Pressures are scaled to make the plane wave's 1 in an endless duct with no flow, and powers likewise.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .cross_section import MODES, CrossSection

_DEAD_NEPERS = 12  # a mode that has decayed so far on its way is left out


def damping(hertz: Array) -> Array:
    """Nepers a metre, for the plane wave."""
    return np.asarray(0.02 * np.sqrt(hertz / 200))


@dataclass(frozen=True, eq=False)
class Waves:
    """Places are (points, 3): along, across and up."""

    section: CrossSection
    length: float
    reflection: tuple[float, float]
    mach: float
    k: Array  # at each frequency; its imaginary part is the damping

    def _gamma(self, modes: int) -> Array:
        """(frequencies, modes), on the branch that decays."""
        across = self.section.wavenumbers[:modes]
        return np.asarray(-1j * np.sqrt((1 - self.mach**2) * across**2 - self.k[:, None] ** 2))

    def _modes_reaching(self, distance: float) -> int:
        across = self.section.wavenumbers
        decay = np.sqrt(np.maximum((1 - self.mach**2) * across**2 - self.k.real.max() ** 2, 0))
        return int(np.count_nonzero(decay * distance < _DEAD_NEPERS))

    def _potentials(self, gamma: Array, source: float, at: float, *, onward: bool) -> tuple[Array, Array]:
        """Times gamma, at a place along the duct: of the wave that comes from the source, and of its echo.

        `onward` says that it travels away from the first end.
        """
        squeeze, distance, (first, far) = 1 - self.mach**2, abs(at - source), self.reflection

        def there_and_back(metres: float) -> Array:
            alive = self._modes_reaching(2 * metres + distance)
            factor = np.zeros_like(gamma)
            factor[:, :alive] = np.exp(-2j * metres / squeeze * gamma[:, :alive])
            return factor

        behind = first * there_and_back(min(source, at))
        beyond = far * there_and_back(self.length - max(source, at))
        behind, beyond = (behind, beyond) if onward else (beyond, behind)
        direct = np.exp(1j / squeeze * (self.mach * self.k[:, None] * (at - source) - gamma * distance))
        wave = direct * (1 + behind) / (1 - first * far * there_and_back(self.length))
        return wave, wave * beyond

    def pressure(self, sources: Array, mics: Array) -> Array:
        """(frequencies, mics, sources)"""
        across = self.section.wavenumbers
        # Beside a point source the sum converges slowly, and ripples unless its last terms fade out.
        fade = np.interp(across, across[[MODES // 2, -1]], [1, 0]) if len(across) > 1 else 1
        driven, heard = fade * self.section.shapes(sources[:, 1:]), self.section.shapes(mics[:, 1:])
        gammas = self._gamma(self._modes_reaching(np.abs(mics[:, :1] - sources[:, 0]).min()))
        pressure = np.empty((len(self.k), len(mics), len(sources)), complex)
        for source, at in {(source, at) for source in sources[:, 0] for at in mics[:, 0]}:
            gamma = gammas[:, : self._modes_reaching(abs(at - source))]
            wave, echo = self._potentials(gamma, source, at, onward=at >= source)
            mach = self.mach if at >= source else -self.mach
            modes = (self.k[:, None] / gamma * (wave + echo) - mach * (wave - echo)) / (1 - mach**2)
            rows, columns = np.nonzero(np.outer(mics[:, 0] == at, sources[:, 0] == source))
            pressure[:, rows, columns] = modes @ (heard[rows] * driven[columns])[:, : gamma.shape[1]].T
        return pressure

    def leaving(self, sources: Array, modes: int, *, far_end: bool) -> tuple[Array, Array]:
        """Each mode's wave as it meets an end, (frequencies, modes, sources), and the power that leaves there
        for a wave of size 1, (frequencies, modes). The modes' powers add up.
        """
        gamma, end = self._gamma(modes), self.length * far_end
        waves = [self._potentials(gamma, along, end, onward=far_end)[0] for along in sources[:, 0]]
        driven = self.section.shapes(sources[:, 1:])[:, :modes].T
        power = (1 - self.reflection[far_end] ** 2) * np.abs(gamma.real / self.k.real[:, None])
        return np.stack(waves, axis=2) * driven * (self.k[:, None] / gamma)[:, :, None], power
