"""Turns numbers into few bytes. scripts/unpack.js is the inverse.

A value is rounded once, to `DIGITS` significant decimal digits, and the page shows those same digits. A float32 would
lose 1e-300 altogether, and rounding first in binary could change the last digit shown.
"""

import base64
import zlib

import numpy as np

DIGITS = 6  # one more than a trajectory's outputs are promised to have
_LEAST_MANTISSA = 10 ** (DIGITS - 1)
_CODES_A_DECADE = 9 * _LEAST_MANTISSA
_LEAST_EXPONENT = -324  # of a float64
_INFINITY = 700 * _CODES_A_DECADE  # beyond the 633 decades of a float64
_NAN = _INFINITY + 1
# What the script needs to undo `codes`.
CONSTANTS = {"digits": DIGITS, "leastExponent": _LEAST_EXPONENT, "infinity": _INFINITY, "nan": _NAN}


def codes(values: np.ndarray) -> np.ndarray:
    """For each value, its rank among the decimals of `DIGITS` digits, counted from 0 in both directions."""
    values = np.asarray(values, np.float64).ravel()
    is_ordinary = np.isfinite(values) & (values != 0)
    sizes = np.where(is_ordinary, abs(values), 1.0)
    exponents = np.floor(np.log10(sizes))

    shift = DIGITS - 1 - exponents
    half_shift = shift // 2  # 10 ** shift itself can overflow
    mantissas = np.rint(sizes * 10.0**half_shift * 10.0 ** (shift - half_shift))
    # A mantissa that is rounded up to 10 ** DIGITS lands on the first code of the next decade, as it should.
    ranks = 1 + (exponents - _LEAST_EXPONENT) * _CODES_A_DECADE + (mantissas - _LEAST_MANTISSA)

    ranks[np.isinf(values)] = _INFINITY
    return np.where(np.isnan(values), _NAN, np.sign(values) * ranks).astype(np.int32)


def packed(values: np.ndarray) -> bytes:
    """Four bytes a value, arranged to compress well.

    Neighbours are alike, so the steps between their codes are small. The sign of a step goes to its lowest bit
    ("zigzag"), and then come all lowest bytes, all second bytes and so on. The last of those are nearly all 0.
    """
    steps = np.diff(codes(values), prepend=np.int32(0))
    zigzag = (steps << 1) ^ (steps >> 31)
    return zigzag.astype("<i4").view(np.uint8).reshape(-1, 4).T.tobytes()


def as_text(data: bytes) -> str:
    """Compressed, and in base 64, which has no character that means anything in HTML."""
    return base64.b64encode(zlib.compress(data)).decode("ascii")
