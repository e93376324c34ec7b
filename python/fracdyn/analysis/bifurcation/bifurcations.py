"""Finds the points of a curve where eigenvalues enter or leave the unstable sector."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fracdyn.analysis.bifurcation.curve import Curve, Family
from fracdyn.analysis.stability.spectrum import ROUNDING, Complexes
from fracdyn.common.checks import Array

# Interpolating over a bracket this short errs by its square, and Newton's method still works at
# its ends when a branch point lies between them.
_BRACKET = 2e-6


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """`kind` is "hopf", "fold", "transcritical" or "pitchfork", at the parameter's `value`.

    At a Hopf point, `speed` is the derivative of `order*pi/2 - |arg(eigenvalue)|` in the
    parameter: it is positive where the pair turns unstable as the parameter grows.
    """

    kind: str
    value: float
    y: Array
    speed: float | None = None


class _Sample(NamedTuple):
    point: Array
    eigenvalues: Complexes  # by increasing |arg|
    unstable: int

    def angle(self, index: int) -> float:
        return float(abs(np.angle(self.eigenvalues[index])))

    def smallest(self) -> float:
        return float(self.eigenvalues[np.abs(self.eigenvalues).argmin()].real)


def null_directions(family: Family, point: Array) -> tuple[Array, Array]:
    """The left and the right one of the Jacobian. The right one has scaled length one."""
    scales = family.scales(point)[:-1]
    scaled = family.evaluate(True, point[None])[0] * scales / scales[:, np.newaxis]
    left, _, right = np.linalg.svd(scaled)
    return left[:, -1] / scales, right[-1] * scales


class Detector:
    def __init__(self, curve: Curve, order: float) -> None:
        self._curve = curve
        self._family = curve.family
        self._edge = order * np.pi / 2

    def _sample(self, point: Array) -> _Sample | None:
        jacobian = self._family.evaluate(True, point[None])[0]
        if not np.isfinite(jacobian).all():
            return None
        values = np.linalg.eigvals(jacobian).astype(np.complex128)
        angles = np.abs(np.angle(values))
        angles[np.abs(values) <= ROUNDING * np.abs(values).max()] = np.pi
        # The slack keeps a centre, which stays on the edge, from flickering across it.
        return _Sample(point, values[angles.argsort()], int((angles < self._edge - 1e-12).sum()))

    def _brackets(self, a: _Sample, b: _Sample) -> Iterator[tuple[_Sample, _Sample]]:
        if a.unstable == b.unstable:
            return
        middle = None
        if self._family.distance(a.point, b.point) > _BRACKET:
            # Off centre, since round numbers are where branch points tend to be.
            point = self._curve.correct(a.point + 0.4711 * (b.point - a.point), b.point - a.point)
            middle = None if point is None else self._sample(point)
        if middle is None:
            yield a, b
        else:
            yield from self._brackets(a, middle)
            yield from self._brackets(middle, b)

    def _kind_of_zero(self, point: Array, a: _Sample, b: _Sample) -> str:
        chord, ends = b.point - a.point, []
        chord = chord / self._family.distance(a.point, b.point)
        for side in (-1e-4, 1e-4):
            end = self._curve.correct(point + side * chord, chord)
            ends.append(0.0 if end is None else end[-1] - point[-1])
        if ends[0] * ends[1] > 0:
            return "fold"
        # The eigenvalue changes sign along the null direction too, unless the quadratic term is 0.
        left, right = null_directions(self._family, point)
        beside = point + np.outer([-1e-4, 1e-4], np.append(right, 0))
        slopes = left @ self._family.evaluate(True, beside) @ right
        return "pitchfork" if slopes[0] * slopes[1] > 0 else "transcritical"

    def _classify(self, a: _Sample, b: _Sample, size: float) -> Bifurcation | None:
        crossing = min(a.unstable, b.unstable)
        before, after = a.angle(crossing) - self._edge, b.angle(crossing) - self._edge
        is_hopf = abs(a.unstable - b.unstable) % 2 == 0 and abs(before - after) < 0.1
        if not is_hopf:
            before, after = a.smallest(), b.smallest()
            if before == after or max(abs(before), abs(after)) > 0.1 * size:
                return None  # a jump: a pole, or a corner of f
        point = a.point + before / (before - after) * (b.point - a.point)
        if is_hopf:
            speed = (before - after) / (b.point[-1] - a.point[-1])
            return Bifurcation("hopf", float(point[-1]), point[:-1], float(speed))
        return Bifurcation(self._kind_of_zero(point, a, b), float(point[-1]), point[:-1])

    def __iter__(self) -> Iterator[Bifurcation]:
        points = self._curve.points.copy()
        # An end on a face is singular, and is seen better from the branch within that face.
        for end, inner in ((0, 1), (-1, -2)):
            if not points[end][self._curve.free][:-1].all():
                chord = points[inner] - points[end]
                inside = self._curve.correct(points[end] + 0.01 * chord, chord)
                points[end] = points[inner] if inside is None else inside
        samples = [sample for point in points if (sample := self._sample(point)) is not None]
        for k in range(len(samples) - 1):
            for a, b in self._brackets(samples[k], samples[k + 1]):
                size = max(abs(sample.smallest()) for sample in samples[max(k - 1, 0) : k + 3])
                if (found := self._classify(a, b, size)) is not None:
                    yield found
