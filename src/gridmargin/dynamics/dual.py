"""Dual numbers: arrays that carry their exact derivatives through arithmetic.

Values may be complex phasors. The variables are real, so `abs`, `conj`, `real` and `imag` have
derivatives too. Every function here also takes plain arrays.
"""

from typing import Any

import numpy as np

from gridmargin.base.arrays import Array

#: A Dual, an array with one item per device, or a number.
Value = Any


class Dual:
    """`value`, and in `slopes` its derivative by each variable that it depends on."""

    __array_ufunc__ = None  # so that array * Dual comes here
    __slots__ = "slopes", "value"

    def __init__(self, value: Array, slopes: dict[str, Any]) -> None:
        self.value, self.slopes = value, slopes

    def __add__(self, other: Value) -> Value:
        return chain(self.value + plain(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Value) -> Value:
        return chain(self.value - plain(other), (self, 1.0), (other, -1.0))

    def __mul__(self, other: Value) -> Value:
        return chain(self.value * plain(other), (self, plain(other)), (other, self.value))

    def __truediv__(self, other: Value) -> Value:
        quotient = self.value / plain(other)
        return chain(quotient, (self, 1 / plain(other)), (other, -quotient / plain(other)))

    def __pow__(self, exponent: Any) -> Value:
        return chain(self.value**exponent, (self, exponent * self.value ** (exponent - 1)))

    def __neg__(self) -> Value:
        return self * -1.0

    def __rsub__(self, other: Value) -> Value:
        return -self + other

    def __rtruediv__(self, other: Value) -> Value:
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> Value:
        size = np.abs(self.value)
        return Dual(size, (self * (self.value.conj() / np.where(size, size, 1))).real.slopes)

    def conj(self) -> "Dual":
        """The complex conjugate."""
        return Dual(self.value.conj(), {key: np.conj(d) for key, d in self.slopes.items()})

    @property
    def real(self) -> "Dual":
        """The real part."""
        return Dual(self.value.real, {key: np.real(d) for key, d in self.slopes.items()})

    @property
    def imag(self) -> "Dual":
        """The imaginary part."""
        return Dual(self.value.imag, {key: np.imag(d) for key, d in self.slopes.items()})


def plain(x: Value) -> Any:
    """The value without its derivatives."""
    return x.value if isinstance(x, Dual) else x


def slopes_of(x: Value) -> dict[str, Any]:
    """The derivatives, of which a plain array has none."""
    return x.slopes if isinstance(x, Dual) else {}


def chain(value: Any, *terms: tuple[Value, Any]) -> Value:
    """`value`, given its derivative by each of its arguments."""
    slopes: dict[str, Any] = {}
    for argument, factor in terms:
        for key, slope in slopes_of(argument).items():
            slopes[key] = slopes.get(key, 0.0) + factor * slope
    return Dual(value, slopes) if slopes else value


def where(condition: Any, a: Value, b: Value) -> Value:
    """a where the condition holds, else b. A NaN on the other side does no harm."""
    value, one, two = np.where(condition, plain(a), plain(b)), slopes_of(a), slopes_of(b)
    slopes = {key: np.where(condition, one.get(key, 0.0), two.get(key, 0.0)) for key in one | two}
    return Dual(value, slopes) if slopes else value


def clip(x: Value, low: Value = -np.inf, high: Value = np.inf) -> Value:
    """x, held between two bounds."""
    x = where(plain(x) < plain(low), low, x)
    return where(plain(x) > plain(high), high, x)


def turn(angle: Value) -> Value:
    """exp(j·angle)."""
    value = np.exp(1j * plain(angle))
    return chain(value, (angle, 1j * value))


def phase(phasor: Value) -> Value:
    """The angle of a phasor."""
    angle = np.angle(plain(phasor))
    return Dual(angle, (phasor / phasor.value).imag.slopes) if slopes_of(phasor) else angle


def ratio(a: Value, b: Any) -> Value:
    """a / b for a parameter b, and 0 where b is 0."""
    return a * np.divide(1.0, b, out=np.zeros(np.shape(b)), where=b != 0)
