"""Counts the zeros of det(diag(s^order) - J) in a sector, by the argument principle.

The orders are scaled so that the largest is 1, and the contour is drawn in w = log(s). Scaling all
orders together only scales the zeros' angles, so the sector's half-angle is max(order) * pi/2.
"""

import math

import numpy as np

from fracdyn.analysis.stability.spectrum import Block, Complexes
from fracdyn.common.checks import Array

LARGEST_RATIO = 1000


class Determinant:
    def __init__(self, block: Block, powers: Array) -> None:
        self._powers = powers
        self._matrix = block.matrix / block.size
        self._log_size = math.log(block.size)
        count = len(powers)
        # Outside these radii one of the two terms dominates, and there is no zero.
        self._outer = ((math.log(8 * count) + self._log_size) / powers).max()
        if (block.eigenvalues == 0).any():  # pass as near to the zero at the origin as is safe
            self._inner = ((math.log(1e-10) + self._log_size) / powers).max()
        else:
            smallest = max(float(np.linalg.norm(block.matrix, -2)), 1e-16 * block.size)
            self._inner = (math.log(smallest / 2) / powers).min()

    def _sample(self, w: Complexes) -> Complexes:
        """Rows: the determinant's direction, the slope of its logarithm, and a bound on change."""
        if len(w) > 256:
            return np.hstack([self._sample(part) for part in np.array_split(w, len(w) // 128)])
        exponents = w[:, np.newaxis] * self._powers - self._log_size
        shrink = np.maximum(exponents.real, 0)  # dividing a row by a positive number is harmless
        diagonal = np.exp(exponents - shrink)
        matrices = diagonal[:, :, np.newaxis] * np.eye(len(self._powers))
        matrices -= np.exp(-shrink)[:, :, np.newaxis] * self._matrix
        change = np.linalg.inv(matrices) * (diagonal * self._powers)[:, np.newaxis, :]
        slope = np.trace(change, axis1=1, axis2=2)
        # The eigenvalues of `change` set the step. Two of its powers bound them well enough.
        bound = np.sqrt(np.linalg.norm(change @ change, axis=(1, 2))) + 0.5
        return np.array([np.linalg.slogdet(matrices)[0], slope, bound])

    def _turn(self, start: complex, end: complex) -> float:
        """How far the determinant turns along a line."""
        w = np.linspace(start, end, 2 + math.ceil(4 * abs(end - start)), dtype=np.complex128)
        samples = self._sample(w)
        for _ in range(20):
            bound = np.maximum(samples[2, 1:].real, samples[2, :-1].real)
            coarse = np.flatnonzero(np.abs(np.diff(w)) * bound > 0.4)
            if not coarse.size or len(w) > 1e6:
                break
            added = (w[coarse, None] + np.diff(w)[coarse, None] * [0.25, 0.5, 0.75]).reshape(-1)
            places = np.repeat(coarse + 1, 3)
            samples = np.insert(samples, places, self._sample(added), axis=1)
            w = np.insert(w, places, added)
        expected = (np.diff(w) * (samples[1, 1:] + samples[1, :-1]) / 2).imag
        surprise = np.angle(samples[0, 1:] / samples[0, :-1] * np.exp(-1j * expected))
        return float((expected + surprise).sum())

    def has_zero_within(self, angle: float) -> bool:
        corner = complex(self._inner, angle)
        try:
            turn = self._turn(self._inner, corner) + self._turn(corner, complex(self._outer, angle))
        except np.linalg.LinAlgError:  # exactly on the contour
            return True
        return round((angle * float(self._powers.sum()) - turn) / math.pi) > 0

    def smallest_angle(self, low: float, high: float) -> float:
        """Of any zero, by bisection between two angles."""
        while high - low > 1e-9:
            middle = (low + high) / 2
            low, high = (low, middle) if self.has_zero_within(middle) else (middle, high)
        return (low + high) / 2
