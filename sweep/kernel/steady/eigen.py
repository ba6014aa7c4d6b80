"""Eigenvalues of small real matrices by shifted QR, with complex numbers as pairs of real ones.

See Golub and Van Loan, Matrix Computations, chapter 7. Larger matrices go to LAPACK.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..linear import inverse, largest

_LARGEST_OWN = 12


class Complex(NamedTuple):
    re: jax.Array
    im: jax.Array


def _times(a: Complex, b: Complex) -> Complex:
    return Complex(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _each(function: Any, *numbers: Complex) -> Complex:
    return jax.tree.map(function, *numbers)


def _conjugate(a: Complex) -> Complex:
    return Complex(a.re, -a.im)


def _size(a: Complex) -> jax.Array:
    return abs(a.re) + abs(a.im)


def _entry(h: Complex, row: int | jax.Array, column: int | jax.Array) -> Complex:
    return Complex(h.re[row, column], h.im[row, column])


def _balanced(a: jax.Array) -> jax.Array:
    """A diagonal similarity that evens out states counted in very different units."""
    for _ in range(4):
        off = jnp.where(np.eye(len(a), dtype=bool), 0.0, abs(a))
        rows, columns = off.sum(axis=1), off.sum(axis=0)
        scale = jnp.sqrt(jnp.sqrt(jnp.where((rows > 0) & (columns > 0), rows / columns, 1.0)))
        a = a * scale * (1 / scale)[:, None]
    return a


def _hessenberg(a: jax.Array) -> jax.Array:
    rows = np.arange(len(a))

    def reflect(k: jax.Array, a: jax.Array) -> jax.Array:
        below = jnp.where(rows > k, a[:, k], 0.0)
        length = jnp.sqrt(below @ below)
        v = below + jnp.where(rows == k + 1, jnp.where(below[k + 1] < 0, -length, length), 0.0)
        w = v * jnp.where(length > 1e-100, 2 / (v @ v), 0.0)
        a = a - jnp.outer(w, v @ a)
        return a - jnp.outer(a @ v, w)

    return jnp.triu(lax.fori_loop(0, len(a) - 2, reflect, a), -1)


def _wilkinson_shift(h: Complex) -> Complex:
    """The eigenvalue of the trailing 2 by 2 block that is nearer to its last entry."""
    a, b, c, d = (_entry(h, row, column) for row in (-2, -1) for column in (-2, -1))
    half = _each(lambda x, y: (x - y) / 2, a, d)
    square = _each(jnp.add, _times(half, half), _times(b, c))
    major = jnp.sqrt((jnp.sqrt(square.re**2 + square.im**2) + abs(square.re)) / 2)
    minor = jnp.where(major > 0, square.im / (2 * major), 0.0)
    root = Complex(jnp.where(square.re >= 0, major, minor), jnp.where(square.re >= 0, minor, major))
    sign = jnp.where(half.re * root.re + half.im * root.im < 0, 1.0, -1.0)
    return _each(lambda x, y, z: x + y + sign * z, d, half, root)


def _rotate(h: Complex, k: jax.Array, c: Complex, s: Complex, axis: int) -> Complex:
    upper, lower = (_each(lambda x, i=i: lax.dynamic_index_in_dim(x, i, axis), h) for i in (k, k + 1))
    first = _each(jnp.add, _times(_conjugate(c), upper), _times(_conjugate(s), lower))
    second = _each(jnp.subtract, _times(c, lower), _times(s, upper))
    return _each(
        lambda x, *pair: lax.dynamic_update_slice_in_dim(x, jnp.concatenate(pair, axis), k, axis), h, first, second
    )


def _qr_step(h: Complex, shift: Complex) -> Complex:
    size = len(h.re)
    diagonal = np.eye(size, dtype=bool)

    def from_left(h: Complex, k: jax.Array) -> tuple[Complex, tuple[Complex, Complex]]:
        top, bottom = _entry(h, k, k), _entry(h, k + 1, k)
        square = top.re**2 + top.im**2 + bottom.re**2 + bottom.im**2
        turn = square > 1e-200
        scale = jnp.where(turn, lax.rsqrt(square), 0.0)
        c, s = (Complex(jnp.where(turn, top.re * scale, 1.0), top.im * scale), _each(lambda x: x * scale, bottom))
        return _each(lambda x: jnp.triu(x, -1), _rotate(h, k, c, s, 0)), (c, s)

    def from_right(h: Complex, rotation: tuple[jax.Array, Complex, Complex]) -> tuple[Complex, None]:
        k, c, s = rotation
        return _rotate(h, k, _conjugate(c), _conjugate(s), 1), None

    turns = jnp.arange(size - 1)
    shifted = _each(lambda x, y: jnp.where(diagonal, x - y, x), h, shift)
    h, rotations = lax.scan(from_left, shifted, turns)
    h, _ = lax.scan(from_right, _each(jnp.triu, h), (turns, *rotations))
    return _each(lambda x, y: jnp.triu(jnp.where(diagonal, x + y, x), -1), h, shift)


def _split_last(h: Complex) -> tuple[Complex, Complex]:
    """One eigenvalue of a Hessenberg matrix, NaN if the iteration fails, and a smaller one that has the others."""

    def is_coupled(h: Complex) -> jax.Array:
        return _size(_entry(h, -1, -2)) > 2e-16 * (_size(_entry(h, -1, -1)) + _size(_entry(h, -2, -2))) + 1e-19

    def advance(state: tuple[Complex, jax.Array]) -> tuple[Complex, jax.Array]:
        h, count = state
        shift = _wilkinson_shift(h)
        stuck = count & 15 == 15  # a cyclic matrix is a fixed point of the ordinary shift
        kick = jnp.where(stuck, _size(_entry(h, -1, -2)), 0.0)
        return _qr_step(h, Complex(shift.re + 0.7 * kick, shift.im + 0.4 * kick)), count + 1

    h, _ = lax.while_loop(lambda state: is_coupled(state[0]) & (state[1] < 200), advance, (h, jnp.zeros((), int)))
    return _each(lambda x: jnp.where(is_coupled(h), jnp.nan, x[-1, -1]), h), _each(lambda x: x[:-1, :-1], h)


@jax.jit
def eigenvalues(a: jax.Array) -> Complex:
    """In no order, NaN if the iteration fails, and without derivatives: see `as_eigenvalue`."""
    a, size = lax.stop_gradient(a), len(a)
    if size <= 1:
        return Complex(a.ravel(), jnp.zeros(size))
    if size > _LARGEST_OWN:
        finite = jnp.isfinite(a).all()
        values = jnp.linalg.eigvals(jnp.where(finite, a, 0.0)) * jnp.where(finite, 1.0, jnp.nan)
        return Complex(values.real, values.imag)
    a = _balanced(a)
    scale = largest(a)
    h, found = Complex(_hessenberg(a / scale), jnp.zeros_like(a)), []
    for _ in range(size - 1):
        value, h = _split_last(h)
        found.append(value)
    spectrum = _each(lambda *x: jnp.stack(x) * scale, *found, _entry(h, 0, 0))
    return _each(lambda x: jnp.where(jnp.isfinite(spectrum.re).all() & jnp.isfinite(a).all(), x, jnp.nan), spectrum)


def rightmost(values: Complex, among: jax.Array | bool = True) -> Complex:
    """The eigenvalue with the largest real part, with a non-negative imaginary part."""
    best = jnp.argmax(jnp.where(among, values.re, -jnp.inf))
    return _each(lambda x: jnp.where(jnp.any(among), x, jnp.nan), Complex(values.re[best], abs(values.im[best])))


def is_complex(values: Complex) -> jax.Array:
    """A repeated real eigenvalue is split by round-off into a pair that is only just complex."""
    return abs(values.im) > 1e-4 * abs(values.re)


@jax.custom_jvp
def as_eigenvalue(a: jax.Array, value: Complex) -> Complex:
    """`value` again, now with the derivative that it has as an eigenvalue of `a`."""
    return value


@as_eigenvalue.defjvp
def _as_eigenvalue_jvp(
    primals: tuple[jax.Array, Complex], tangents: tuple[jax.Array, Complex]
) -> tuple[Complex, Complex]:
    """w da v / (w v), with v and w from inverse iteration. Two starts that disagree reveal a kink."""
    (a, value), da, size = primals, tangents[0], len(primals[0])
    offset = 1e-11 * _size(value) + 1e-14 * largest(jnp.diagonal(a))
    shifted, turned = a - (value.re + offset) * np.eye(size), value.im * np.eye(size)
    resolvent = inverse(jnp.block([[shifted, turned], [-turned, shifted]])) * offset
    starts = np.random.default_rng(0).uniform(0.5, 1.5, (2 * size, 4))
    v = Complex(*jnp.split(resolvent @ (resolvent @ starts[:, :2]), 2))
    w = _conjugate(Complex(*jnp.split(resolvent.T @ (resolvent.T @ starts[:, 2:]), 2)))
    top, bottom = (_each(lambda x: x.sum(axis=0), _times(w, x)) for x in (_each(lambda x: da @ x, v), v))
    both = _each(lambda x: x / (bottom.re**2 + bottom.im**2), _times(top, _conjugate(bottom)))
    noise = 1e-6 * _size(both).sum() + 1e-12 * abs(da).sum()
    smooth = _size(_each(lambda x: x[0] - x[1], both)) <= noise
    return value, _each(lambda x: jnp.where(smooth, x[0], jnp.nan), both)
