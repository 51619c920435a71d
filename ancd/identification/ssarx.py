"""Subspace identification by Jansson's SSARX, worked entirely on the covariance of the data."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..acoustics.path import StateSpace
from ..arrays import Array
from ..dsp.least_squares import lagged_covariance

_LARGEST_POLE = 0.9995
# White noise that the covariance is taken to hold, so that noise-free data has one answer too.
_DITHER = 1e-9


@dataclass(frozen=True, eq=False)
class InnovationModel:
    """x+ = A x + B u + K e, y = C x + D u + e, with e white and of covariance `innovation`."""

    system: StateSpace
    K: Array
    innovation: Array

    def _transformed(self, forward: Array, back: Array) -> "InnovationModel":
        A, B, C, D = self.system
        system = StateSpace(_stabilised(forward @ A @ back), forward @ B, C @ back, D)
        return InnovationModel(system, forward @ self.K, self.innovation)

    def output_normal(self) -> "InnovationModel":
        """The same model in coordinates where A'A + C'C = I."""
        A, _, C, _ = self.system
        values, vectors = np.linalg.eigh(linalg.solve_discrete_lyapunov(A.T, C.T @ C))
        scale = np.sqrt(np.maximum(values, 1e-14 * values[-1]))
        return self._transformed(scale[:, None] * vectors.T, vectors / scale)

    def truncated(self, order: int) -> "InnovationModel":
        """Balanced truncation: in output-normal form, keep the states that the inputs reach best."""
        normal = self.output_normal()
        A, B, _, _ = normal.system
        kept = np.linalg.eigh(linalg.solve_discrete_lyapunov(A, B @ B.T))[1][:, -order:]
        return normal._transformed(kept.T, kept)


def _stabilised(A: Array) -> Array:
    """Mirrors poles into the unit circle, which keeps their frequencies."""
    if np.max(np.abs(np.linalg.eigvals(A))) <= _LARGEST_POLE:
        return A
    poles, vectors = np.linalg.eig(A)
    radius = np.maximum(np.abs(poles), 1e-12)
    poles = poles / radius * np.minimum(np.minimum(radius, 1 / radius), _LARGEST_POLE)
    return np.asarray(((vectors * poles) @ np.linalg.inv(vectors)).real)


class Subspace:
    """The costly part of SSARX, from which models of any order up to `highest_order` come cheaply.

    Every quantity is a matrix that maps the stacked data [z(t - h) ... z(t + h - 1)], z = [u, y],
    to it. `u` may have no columns.
    """

    def __init__(self, u: Array, y: Array, horizon: int) -> None:
        self._inputs, self._outputs = u.shape[1], y.shape[1]
        width = self._width = self._inputs + self._outputs
        data = np.hstack([u, y])
        self._scale = np.maximum(np.sqrt(np.mean(data**2, axis=0)), 1e-150)
        size = 2 * horizon * width
        gram = lagged_covariance(data / self._scale, 2 * horizon).reshape(2 * horizon, width, -1, width)
        covariance = gram[::-1, :, ::-1].reshape(size, size) / (len(data) - 2 * horizon + 1)
        covariance[np.diag_indices(size)] += _DITHER

        past = self._past = horizon * width
        future = self._future_without_future_data(covariance, horizon)
        past_root = linalg.cholesky(covariance[:past, :past], lower=True)
        future_root = linalg.cholesky(future @ covariance @ future.T, lower=True)
        correlation = linalg.solve_triangular(past_root, covariance[:past] @ future.T, lower=True)
        correlation = linalg.solve_triangular(future_root, correlation.T, lower=True)
        directions = np.linalg.svd(correlation, full_matrices=False)[2]
        self._states = linalg.solve_triangular(past_root.T, directions.T).T
        self._covariance = covariance[: past + width, : past + width].copy()
        self.highest_order = len(self._states)

    def _future_without_future_data(self, covariance: Array, horizon: int) -> Array:
        """Future outputs, less what a long ARX model puts down to future inputs and outputs."""
        known = self._past + self._inputs
        present = slice(known, known + self._outputs)
        arx = linalg.solve(covariance[:known, :known], covariance[:known, present], assume_a="gen").T
        row = np.hstack([-arx, np.eye(self._outputs)])
        future = np.zeros((horizon, self._outputs, len(covariance)))
        for step in range(horizon):
            span = (step + 1) * self._width
            future[step, :, self._past : self._past + span] = row[:, -span:]
        return future.reshape(-1, len(covariance))

    def _regress(self, targets: Array, regressors: Array) -> Array:
        weighted = regressors @ self._covariance
        return np.asarray(np.linalg.solve(weighted @ regressors.T, weighted @ targets.T).T)

    def model(self, order: int) -> InnovationModel:
        inputs, states = self._inputs, self._states[:order]
        now = np.eye(self._width, len(self._covariance), self._past)
        state = np.pad(states, [(0, 0), (0, self._width)])
        next_state = np.pad(states, [(0, 0), (self._width, 0)])

        known = np.vstack([state, now[:inputs]])
        output = self._regress(now[inputs:], known)
        innovation = now[inputs:] - output @ known
        update = self._regress(next_state, np.vstack([known, innovation]))

        A, B, K = np.split(update, [order, order + inputs], axis=1)
        of_u, of_y = self._scale[:inputs], self._scale[inputs:, None]
        system = StateSpace(
            _stabilised(A), B / of_u, of_y * output[:, :order], of_y * output[:, order:] / of_u
        )
        return InnovationModel(
            system, K / of_y.T, of_y * (innovation @ self._covariance @ innovation.T) * of_y.T
        )
