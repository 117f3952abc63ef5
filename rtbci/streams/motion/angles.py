"""Euler angles and rotation vectors to quaternions, and the algebra of those. All are w x y z, on the last axis."""

import math

import numpy as np

from rtbci.base.arrays import Floats
from rtbci.base.errors import InputError
from rtbci.streams.motion.channels import Axes

IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
ROUNDING = 1.01  # how far past its range a stated value may lie
NEAR_HALF_TURN = 0.3  # how near to ±π two successive values must be to count as an angle in radians that wraps

# The product's component k is the sum over i and j of a[i] b[j] _PRODUCT[i, j, k].
_PRODUCT = np.zeros((4, 4, 4))
for _i, _signs in enumerate([(1, 1, 1, 1), (1, -1, 1, -1), (1, -1, -1, 1), (1, 1, -1, -1)]):
    for _j, _sign in enumerate(_signs):
        _PRODUCT[_i, _j, _i ^ _j] = _sign


def product(a: Floats, b: Floats) -> Floats:
    """The rotation `a`, and then `b` about the axes that `a` has turned."""
    result: Floats = np.einsum("...i,...j,ijk->...k", a, b, _PRODUCT)
    return result


def inverse(quaternions: Floats) -> Floats:
    inverses: Floats = quaternions * np.array([1.0, -1.0, -1.0, -1.0])
    return inverses


def from_rotation_vectors(vectors: Floats) -> Floats:
    half_angles = np.linalg.norm(vectors, axis=-1, keepdims=True) / 2
    return np.concatenate([np.cos(half_angles), vectors * np.sinc(half_angles / np.pi) / 2], axis=-1)


def rotate(vectors: Floats, quaternions: Floats) -> Floats:
    twice_across = 2 * np.cross(quaternions[..., 1:], vectors)
    rotated: Floats = vectors + quaternions[..., :1] * twice_across + np.cross(quaternions[..., 1:], twice_across)
    return rotated


def continuous(quaternions: Floats) -> Floats:
    """The same rotations with no flips of sign."""
    flips = np.sum(quaternions[1:] * quaternions[:-1], axis=1) < 0
    signs: Floats = np.concatenate([[1.0], 1.0 - 2 * (np.cumsum(flips) % 2)])
    return quaternions * signs[:, None]


def angles_between(a: Floats, b: Floats) -> Floats:
    """Radians, between unit quaternions."""
    angles: Floats = 2 * np.arccos(np.minimum(np.abs(np.sum(a * b, axis=-1)), 1))
    return angles


class AngleReader:
    """Reads a stream's three angles by their convention, and refuses values that contradict it or their unit."""

    def __init__(self, name: str, axes: Axes, convention: str) -> None:
        self._name, self._axes = name, axes
        self._kind, _, self._order = convention.partition(" ")
        self._last = np.zeros((1, 3))
        self._could_be_radians = True

    def quaternions(self, rows: Floats) -> Floats:
        """One for each row; NaN for a row that is not finite."""
        values = rows[:, self._axes.columns]
        usable = (np.abs(values) < 1e9).all(1)
        values[~usable] = np.nan
        if self._kind == "android":
            return self._from_sines(values)
        self._check_unit(values[usable])
        radians = values * self._axes.scales
        if self._kind == "axis-angle":
            return from_rotation_vectors(radians)
        turns = [
            from_rotation_vectors(np.outer(angles, np.eye(3)["xyz".index(axis)]))
            for angles, axis in zip(radians.T, self._order, strict=True)
        ]
        first, second, third = turns if self._kind == "intrinsic" else turns[::-1]
        return product(product(first, second), third)

    def _from_sines(self, values: Floats) -> Floats:
        squares = (values**2).sum(1, keepdims=True)
        if (squares > ROUNDING**2).any():
            raise self._contradiction("is longer than 1, which Android's rotation vector never is")
        return np.hstack([np.sqrt(np.maximum(1 - squares, 0)), values])

    def _check_unit(self, values: Floats) -> None:
        # A heading may count on through many turns, but two angles at once do not, and none begins that far round.
        beyond = np.abs(values) > math.tau * ROUNDING
        steps = np.abs(np.diff(values, axis=0, prepend=self._last))
        self._last = values[-1:] if len(values) else self._last
        if self._axes.scales[0] == 1:
            if (beyond.sum(1) > 1).any() or (beyond & (steps > math.pi)).any():
                raise self._contradiction(f'has values beyond a whole turn in "{self._axes.unit}", like degrees')
        elif self._could_be_radians:
            self._could_be_radians = not beyond.any()
            wraps = (np.abs(np.abs(values) - math.pi) < NEAR_HALF_TURN) & (steps > math.tau - 2 * NEAR_HALF_TURN)
            if self._could_be_radians and wraps.any() and np.median(steps[~wraps]) < NEAR_HALF_TURN / 10:
                raise self._contradiction(f'leaps between 3.14 and -3.14 "{self._axes.unit}", like radians')

    def _contradiction(self, finding: str) -> InputError:
        return InputError(f'the orientation in stream "{self._name}" {finding}. Correct {self._axes.unit_key}.')
