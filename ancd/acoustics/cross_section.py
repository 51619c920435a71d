"""A duct's cross-section, rectangular or round, and the modes that its rigid walls allow."""

import math
from functools import cache, lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ..arrays import Array
from ..validation import NUMBER, Settings, refusal

MODES = 256  # the lowest so many are known, the plane wave among them
_OUTSIDE_WALL = 0.002  # metres, so that a place on a round wall may be given to the millimetre


def in_metres(most: float) -> BeforeValidator:
    """Drawings of ducts are in millimetres, so a size far too large is most likely that."""

    def check(value: object) -> object:
        if isinstance(value, int | float) and most < value < math.inf:
            raise refusal("", f"is in metres, up to {most:g}; for {value:g} mm, write {value / 1000:g}")
        return value

    return BeforeValidator(check)


_Size = Annotated[float, Field(ge=0.01, le=10), in_metres(10), NUMBER]


def speed_of_sound(celsius: float) -> float:
    return 331.3 * math.sqrt(1 + celsius / 273.15)


@lru_cache(maxsize=8)
def _rectangular_modes(width: float, height: float) -> tuple[Array, Array, Array]:
    """Their wavenumbers across the duct in rising order, and their half waves across and up."""
    across, up = np.indices((MODES, MODES)).reshape(2, -1)
    wavenumbers = np.pi * np.hypot(across / width, up / height)
    lowest = np.argsort(wavenumbers, kind="stable")[:MODES]
    return wavenumbers[lowest], across[lowest], up[lowest]


@cache
def _round_modes() -> tuple[Array, Array, Array]:
    """Their wavenumbers for a radius of 1 in rising order, their nodal diameters, and their turn.

    A mode with nodal diameters comes twice: as a cosine of the angle, and turned into a sine.
    """
    from scipy.special import jnp_zeros

    modes = [(0.0, 0, 0.0)]
    for order in range(32):
        turns = (0, np.pi / 2) if order else (0,)
        modes += [(root, order, turn) for root in jnp_zeros(order, 11) for turn in turns]
    roots, orders, angles = np.array(sorted(modes)[:MODES]).T
    return roots, orders, angles


class CrossSection(Settings):
    width: _Size | None = None
    """Metres inside a rectangular duct, with `height`."""
    height: _Size | None = None
    """Metres, with `width`."""
    diameter: _Size | None = None
    """Metres inside a round duct."""

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.diameter and (self.width or self.height):
            raise refusal("diameter", "cannot go with `width` or `height`; a duct is round or rectangular")
        if bool(self.width) != bool(self.height):
            raise refusal("height" if self.width else "width", "is missing; give both `width` and `height`")
        return self

    @property
    def has_section(self) -> bool:
        return bool(self.width or self.diameter)

    @property
    def section_text(self) -> str:
        return f"{self.diameter:g} m in diameter" if self.diameter else f"{self.width:g} x {self.height:g} m"

    @property
    def wall(self) -> tuple[float, float]:
        """Across and up: the middle of a side wall. A round duct is measured from the square around it."""
        return 0.0, (self.height or self.diameter or 0) / 2

    @property
    def corner(self) -> tuple[float, float]:
        """Where no mode has a node. A round duct has no corner, so it is the wall's nearest point."""
        inset = (self.diameter or 0) * (1 - math.sqrt(0.5)) / 2
        return inset, inset

    def contains(self, across: float, up: float) -> bool:
        if self.diameter:
            radius = self.diameter / 2
            return math.hypot(across - radius, up - radius) <= radius + _OUTSIDE_WALL
        return 0 <= across <= (self.width or 0) and 0 <= up <= (self.height or 0)

    @property
    def wavenumbers(self) -> Array:
        """Of each mode across the duct, in radians a metre. With no section, there is only the plane wave."""
        if self.diameter:
            return np.asarray(_round_modes()[0] * 2 / self.diameter)
        return _rectangular_modes(self.width, self.height)[0] if self.width else np.zeros(1)

    def shapes(self, points: Array) -> Array:
        """(points, modes) at (points, 2). Each mode's mean square over the section is 1."""
        if self.diameter:
            from scipy.special import jv

            roots, orders, turns = _round_modes()
            from_axis = (points @ [1, 1j] * 2 / self.diameter - (1 + 1j))[:, None]
            mean_square = (
                jv(orders, roots) ** 2 * (1 - (orders / np.maximum(roots, 1)) ** 2) / (1 + (orders > 0))
            )
            radial = jv(orders, roots * np.minimum(np.abs(from_axis), 1))
            return np.asarray(radial * np.cos(orders * np.angle(from_axis) - turns) / np.sqrt(mean_square))
        if not (self.width and self.height):
            return np.ones((len(points), 1))
        _, across, up = _rectangular_modes(self.width, self.height)
        return np.asarray(
            np.cos(np.pi * across * points[:, :1] / self.width)
            * np.cos(np.pi * up * points[:, 1:] / self.height)
            * np.sqrt((1 + (across > 0)) * (1 + (up > 0)))
        )

    def cut_ons(self, celsius: float = 20, flow: float = 0) -> Array:
        """Hz above which each mode travels along the duct. `flow` is in m/s."""
        return np.asarray(self.wavenumbers * math.sqrt(speed_of_sound(celsius) ** 2 - flow**2) / (2 * np.pi))
