"""Models whose errors behave unlike the shipped ones', for measuring the accuracy of the default tolerances."""

from typing import Any

import jax.numpy as jnp

from sweep import Model


def _strains(t: Any, y: Any, p: Any) -> dict[str, Any]:
    """A second strain grows from a tiny seed while the first is at its height."""
    first, second, again = p.beta * y.S * y.I, p.beta2 * y.S * y.J, p.beta2 / 2 * y.R * y.J
    return {
        "S": p.nu * (y.R + y.Q) - first - second,
        "E": first - p.sigma * y.E,
        "I": p.sigma * y.E - p.gamma * y.I,
        "F": second + again - p.sigma * y.F,
        "J": p.sigma * y.F - p.gamma * y.J,
        "R": p.gamma * y.I - again - p.nu * y.R,
        "Q": p.gamma * y.J - p.nu * y.Q,
    }


def _cholera(t: Any, y: Any, p: Any) -> dict[str, Any]:
    """The bacteria far outnumber the people."""
    new = p.beta * y.S * y.B / (1e6 + y.B)
    return {
        "S": p.nu * y.R - new,
        "I": new - p.gamma * y.I,
        "B": p.shed * y.I - p.decay * y.B,
        "R": p.gamma * y.I - p.nu * y.R,
    }


def _mosquitoes(t: Any, y: Any, p: Any) -> dict[str, Any]:
    bitten, biting = p.beta * y.S * y.W / 1e4, p.uptake * y.U * y.I / 1e4
    return {
        "S": p.nu * y.R - bitten,
        "E": bitten - p.sigma * y.E,
        "I": p.sigma * y.E - p.gamma * y.I,
        "R": p.gamma * y.I - p.nu * y.R,
        "U": p.mu * (1e5 - y.U) - biting,
        "L": biting - (p.mu + 0.1) * y.L,
        "W": 0.1 * y.L - p.mu * y.W,
    }


def _stages(t: Any, y: Any, p: Any) -> dict[str, Any]:
    new = p.beta * y.S * (y.I + y.J)
    return {
        "S": p.nu * y.R - new,
        "E": new - p.sigma * y.E,
        "F": p.sigma * (y.E - y.F),
        "G": p.sigma * (y.F - y.G),
        "I": p.sigma * y.G - p.gamma * y.I,
        "J": p.gamma * (y.I - y.J),
        "R": p.gamma * y.J - p.nu * y.R,
    }


def _seasons(t: Any, y: Any, p: Any) -> dict[str, Any]:
    new = p.beta * (1 + p.swing * jnp.cos(2 * jnp.pi * t / 365)) * y.S * y.I
    return {
        "S": p.nu * y.R - new,
        "E": new - p.sigma * y.E,
        "I": p.sigma * y.E - p.gamma * y.I,
        "R": p.gamma * y.I - p.nu * y.R,
    }


def _towns(t: Any, y: Any, p: Any) -> dict[str, Any]:
    """The town that is watched is reached only by rare visits."""
    here, there = p.beta * y.S * (y.I + p.visits * y.J), p.beta2 * y.T * (y.J + p.visits * y.I)
    return {
        "S": -here,
        "E": here - p.sigma * y.E,
        "I": p.sigma * y.E - p.gamma * y.I,
        "T": -there,
        "F": there - p.sigma * y.F,
        "J": p.sigma * y.F - p.gamma * y.J,
    }


def _model(field: Any, states: str, infected: str, start: dict[str, float], **parameters: float) -> Model:
    return Model(field, dict.fromkeys(states, 0.0) | start, parameters, infected=list(infected))


AWKWARD = [
    _model(
        _strains,
        "SEIFJRQ",
        "EIFJ",
        {"S": 0.99, "I": 0.01, "J": 1e-9},
        beta=0.4,
        beta2=0.6,
        sigma=0.4,
        gamma=0.15,
        nu=0.003,
    ),
    _model(_cholera, "SIBR", "IB", {"S": 1e4, "I": 1}, beta=1, gamma=0.2, shed=30, decay=0.33, nu=0.002),
    _model(
        _mosquitoes,
        "SEIRULW",
        "EILW",
        {"S": 1e4, "I": 1, "U": 1e5},
        beta=0.2,
        uptake=0.2,
        sigma=0.2,
        gamma=0.15,
        mu=0.1,
        nu=0.002,
    ),
    _model(_stages, "SEFGIJR", "EFGIJ", {"S": 0.999, "I": 0.001}, beta=0.6, sigma=0.8, gamma=0.35, nu=0.004),
    _model(
        _seasons, "SEIR", "EI", {"S": 0.6, "I": 0.001, "R": 0.399}, beta=0.6, sigma=0.5, gamma=0.2, nu=0.002, swing=0.2
    ),
    _model(
        _towns,
        "SEITFJ",
        "EIFJ",
        {"S": 1, "T": 0.99, "J": 0.01},
        beta=0.4,
        beta2=0.6,
        sigma=0.4,
        gamma=0.15,
        visits=1e-7,
    ),
]
