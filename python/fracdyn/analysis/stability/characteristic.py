"""Counts the zeros of det(diag(s^order) - A - sum of B exp(-s delay)), by the argument principle.

The contour is drawn in w = log(s^largest order). Scaling all orders together only scales the
zeros' angles there, and the right half-plane is a sector of half-angle max(order) * pi/2.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracdyn.analysis.stability.spectrum import Complexes
from fracdyn.common.checks import Array, show

LARGEST_RATIO = 1000
EDGE_WIDTH = 1e-9  # a zero this near to the sector's edge, in radians, is on it
_MOST_SAMPLES = 3e6

Indices = NDArray[np.intp]


class Linear(NamedTuple):
    """A stack of linear systems."""

    now: Array  # (system, state, state)
    delayed: Array  # (system, state, lag): each lag's column of B
    delays: Array  # (system, lag)
    lagged: list[int]  # each lag's state

    @staticmethod
    def of(matrices: Array) -> "Linear":
        return Linear(matrices, matrices[:, :, :0], matrices[:, 0, :0], [])

    @property
    def spread(self) -> Array:
        return np.eye(self.now.shape[1])[self.lagged]

    def steady(self) -> Array:
        """The Jacobians of the systems without their delays."""
        return np.asarray(self.now + self.delayed @ self.spread) if self.lagged else self.now

    def pick(self, chosen: NDArray[np.intp] | NDArray[np.bool_]) -> "Linear":
        return Linear(self.now[chosen], self.delayed[chosen], self.delays[chosen], self.lagged)

    def balanced(self) -> "Linear":
        """In units in which rows and columns are alike."""
        sizes = np.abs(self.now) + np.abs(self.delayed) @ self.spread
        units = np.ones(sizes.shape[:2])
        for _ in range(60):
            scaled = sizes * units[:, np.newaxis] / units[:, :, np.newaxis]
            rows, columns = scaled.sum(axis=2), scaled.sum(axis=1)
            factors = np.divide(rows, columns, np.ones_like(rows), where=rows * columns > 0) ** 0.25
            if np.abs(factors - 1).max(initial=0) < 0.1:
                break
            units *= factors
        return self._replace(
            now=self.now * units[:, np.newaxis] / units[:, :, np.newaxis],
            delayed=self.delayed * units[:, np.newaxis, self.lagged] / units[:, :, np.newaxis],
        )


def check_spread(orders: Array) -> None:
    if (orders.max(axis=-1) > LARGEST_RATIO * orders.min(axis=-1)).any():
        raise ValueError(f"order={show(orders)} spans more than a factor of {LARGEST_RATIO}.")


class Characteristic:
    def __init__(self, linear: Linear, orders: Array) -> None:
        """`orders` has one row a system."""
        self._linear = linear = linear.balanced()
        self._largest = orders.max(axis=1)
        self._powers = powers = orders / self._largest[:, np.newaxis]
        self.edges = self._largest * math.pi / 2
        lags = np.linalg.norm(linear.delayed, axis=1)
        size = np.linalg.norm(linear.now, axis=(1, 2)) + lags.sum(axis=1) + 1e-300
        self._log_size = np.log(size)
        # Outside these radii one term dominates, and there is no zero.
        self._outer = (np.log(8 * orders.shape[1] * size)[:, np.newaxis] / powers).max(axis=1)
        smallest = np.linalg.svd(linear.steady(), compute_uv=False)[:, -1]
        self._inner = np.where(  # pass as near to a zero at the origin as is safe
            smallest < 1e-14 * size,
            (np.log(1e-10 * size)[:, np.newaxis] / powers).max(axis=1),
            (np.log(np.maximum(smallest, 1e-300) / 4)[:, np.newaxis] / powers).min(axis=1),
        )
        drift = (lags * linear.delays).sum(axis=1) + 1e-300
        slow = self._largest * np.log(np.maximum(smallest, 1e-10 * size) / 4 / drift)
        self._inner = np.minimum(self._inner, slow)

    def _sample(self, owners: Indices, w: Complexes) -> Complexes:
        """Rows: w, the determinant's direction, the slope of its logarithm, a bound on change."""
        linear, count = self._linear, self._powers.shape[1]
        if len(w) > 1 and len(w) * count**2 > 2**19:
            halves = zip(np.array_split(owners, 2), np.array_split(w, 2), strict=True)
            return np.hstack([self._sample(*half) for half in halves])
        powers, log_size = self._powers[owners], self._log_size[owners, np.newaxis]
        exponents = w[:, np.newaxis] * powers
        shrink = np.maximum(exponents.real, log_size)  # dividing a row by a number is harmless
        diagonal, rows = np.exp(exponents - shrink), np.exp(-shrink)[:, :, np.newaxis]
        matrices = (diagonal * (1 + 1e-15j))[:, :, np.newaxis] * np.eye(count)
        matrices -= rows * linear.now[owners]
        inverse = np.linalg.inv(matrices)
        direction = np.linalg.slogdet(matrices)[0]
        slope, bound = np.zeros_like(w), np.full(len(w), 0.5)
        if linear.lagged:
            largest = self._largest[owners, np.newaxis]
            logarithm = w[:, np.newaxis] / largest
            lag = np.exp(logarithm.real.clip(max=600) + 1j * logarithm.imag) * linear.delays[owners]
            columns = rows * linear.delayed[owners]
            columns = columns * np.exp(-lag.real.clip(-1e-3) - 1j * lag.imag)[:, np.newaxis]
            # Where the delayed part cannot turn the determinant far, its swings need no samples.
            matters = np.abs((inverse @ columns)[:, linear.lagged]).sum(axis=(1, 2)) > 0.5
            matrices -= columns @ linear.spread
            direction = np.linalg.slogdet(matrices)[0]
            inverse[matters] = np.linalg.inv(matrices[matters])
            rates = np.where(matters[:, np.newaxis], lag / largest, 0)
            swing = (inverse @ columns)[:, linear.lagged] * rates[:, np.newaxis]
            slope += np.trace(swing, axis1=1, axis2=2)
            bound += np.linalg.norm(swing, axis=(1, 2)) + np.abs(rates).max(axis=1) / 2
        change = inverse * (diagonal * powers)[:, np.newaxis, :]
        slope += np.trace(change, axis1=1, axis2=2)
        # The eigenvalues of `change` set the step. Two of its powers bound them well enough.
        bound += np.sqrt(np.linalg.norm(change @ change, axis=(1, 2)))
        return np.array([w, direction, slope, bound])

    def _turns(self, starts: Complexes, ends: Complexes) -> Array:
        """How far each determinant turns along a line."""
        owners, turns = np.arange(len(starts)), np.zeros(len(starts))
        left, right = self._sample(owners, starts), self._sample(owners, ends)
        self._sharpest = left
        while owners.size:
            step = right[0] - left[0]
            reach = np.abs(step) * np.maximum(left[3].real, right[3].real)
            is_coarse = (reach > 0.5) & (np.abs(step) > 1e-13)
            if is_coarse.sum() > _MOST_SAMPLES:
                raise ValueError(
                    "A delay is so long beside the rates that its characteristic roots are too "
                    "many to count. Use a shorter delay, or fewer values at a time."
                )
            expected = (step * (left[2] + right[2]) / 2).imag
            surprise = np.angle(right[1] * left[1].conj() * np.exp(-1j * expected))
            turns += np.bincount(owners, np.where(is_coarse, 0, expected + surprise), len(turns))
            owners, left, right = owners[is_coarse], left[:, is_coarse], right[:, is_coarse]
            middle = self._sample(owners, (left[0] + right[0]) / 2)
            self._sharpest = middle if owners.size else self._sharpest
            owners = np.tile(owners, 2)
            left, right = np.hstack([left, middle]), np.hstack([middle, right])
        return turns

    def zeros_within(self, angles: Array) -> Indices:
        corners = self._inner + 1j * angles
        turns = self._turns(self._inner + 0j, corners)
        turns += self._turns(corners, self._outer + 1j * angles)
        return np.asarray(np.rint((angles * self._powers.sum(axis=1) - turns) / math.pi), np.intp)

    def nearest_zero(self, guess: complex | None = None) -> complex:
        """Of a single system: the w to which Newton's method leads, by default from where the last
        count passed closest to one."""
        w = self._sharpest[0, self._sharpest[3].real.argmax()] if guess is None else guess
        for _ in range(8):
            step = 1 / (self._sample(np.array([0]), np.array([w]))[2, 0] or math.inf)
            w -= step / max(1, abs(step))
            if abs(step) < 1e-10:
                break
        return complex(w)

    def smallest_angle(self, low: float, high: float) -> float:
        """Of any zero of a single system, by bisection between two angles."""
        while high - low > 1e-10:
            middle = (low + high) / 2
            low, high = (
                (low, middle) if self.zeros_within(np.array([middle]))[0] else (middle, high)
            )
        return (low + high) / 2
