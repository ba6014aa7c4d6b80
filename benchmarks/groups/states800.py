"""A year of the same model as in `states128`, with 100 age groups."""

from ..problems.norovirus import Norovirus
from .states128 import against_diffrax


def run() -> None:
    against_diffrax(Norovirus(groups=100))
