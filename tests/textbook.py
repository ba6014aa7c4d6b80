"""Models that are not shipped, given by their vector fields alone."""

import jax.numpy as jnp
import numpy as np

import sweep


def model(equations, initial, parameters, infected=(), **options):
    """`equations` returns the rates and the new infections."""
    return sweep.Model(
        lambda t, y, p: equations(t, y, p)[0],
        initial,
        parameters,
        infected=infected,
        new_infections=lambda t, y, p: equations(t, y, p)[1],
        **options,
    )


def scalar(rate, start=1.0, /, **parameters):
    return sweep.Model(lambda t, y, p: {"y": rate(t, y.y, p)}, {"y": start}, parameters)


def sirs():
    """Closed, with incidence by frequency."""

    def equations(t, y, p):
        new = p.beta * y.S * y.I / (y.S + y.I + y.R)
        return {"S": p.nu * y.R - new, "I": new - p.gamma * y.I, "R": p.gamma * y.I - p.nu * y.R}, {"I": new}

    return model(equations, {"S": 990.0, "I": 10.0, "R": 0.0}, {"beta": 0.3, "gamma": 0.1, "nu": 0.01}, ["I"])


def vector_host():
    """Ross and Macdonald's, with hosts that are born and vectors that grow logistically from a few."""

    def equations(t, y, p):
        hosts, vectors = y.S + y.I + y.R, y.U + y.W
        bitten, fed = p.a * p.b * y.W * y.S / hosts, p.a * p.c * y.U * y.I / hosts
        rates = {
            "S": p.Lambda - bitten - p.mu * y.S,
            "I": bitten - (p.gamma + p.mu) * y.I,
            "R": p.gamma * y.I - p.mu * y.R,
            "U": p.r * vectors * (1 - vectors / p.K) - fed - p.m * y.U,
            "W": fed - p.m * y.W,
        }
        return rates, {"I": bitten, "W": fed}

    parameters = {"a": 0.3, "b": 0.5, "c": 0.4, "gamma": 0.1, "mu": 4e-5, "Lambda": 0.4, "r": 0.5, "m": 0.1, "K": 1e5}
    return model(equations, {"S": 5000.0, "I": 1.0, "R": 0.0, "U": 10.0, "W": 0.0}, parameters, ["I", "W"])


def staged_progression():
    """Three stages of different infectiousness, and a count of the deaths after the last."""

    def equations(t, y, p):
        new = y.S * (p.b1 * y.I1 + p.b2 * y.I2 + p.b3 * y.I3)
        rates = {
            "S": p.mu * (1 - y.S) - new,
            "I1": new - (p.n1 + p.mu) * y.I1,
            "I2": p.n1 * y.I1 - (p.n2 + p.mu) * y.I2,
            "I3": p.n2 * y.I2 - (p.n3 + p.mu) * y.I3,
            "D": p.n3 * y.I3,
        }
        return rates, {"I1": new}

    parameters = {"b1": 0.2, "b2": 0.02, "b3": 0.1, "n1": 0.3, "n2": 0.01, "n3": 0.1, "mu": 1e-4}
    return model(equations, {"S": 0.99, "I1": 0.01, "I2": 0.0, "I3": 0.0, "D": 0.0}, parameters, ["I1", "I2", "I3"])


def reinfection():
    """SIRI: the recovered are sigma times as susceptible. The bifurcation is backward if sigma > 1 + mu / gamma."""

    def equations(t, y, p):
        first, again = p.beta * y.S * y.I, p.sigma * p.beta * y.R * y.I
        rates = {
            "S": p.mu * (1 - y.S) - first,
            "I": first + again - (p.gamma + p.mu) * y.I,
            "R": p.gamma * y.I - again - p.mu * y.R,
        }
        return rates, {"I": first + again}

    return model(
        equations, {"S": 0.99, "I": 0.01, "R": 0.0}, {"beta": 0.2, "gamma": 0.1, "mu": 0.01, "sigma": 0.5}, ["I"]
    )


def two_strains():
    """Strain 2 takes over hosts of strain 1 at the relative rate s, which lets both persist."""

    def equations(t, y, p):
        one, two, takeover = p.b1 * y.S * y.I1, p.b2 * y.S * y.I2, p.s * p.b2 * y.I1 * y.I2
        rates = {
            "S": p.g1 * y.I1 + p.g2 * y.I2 - one - two,
            "I1": one - takeover - p.g1 * y.I1,
            "I2": two + takeover - p.g2 * y.I2,
        }
        return rates, {"I1": one, "I2": two + takeover}

    return model(
        equations,
        {"S": 0.98, "I1": 0.01, "I2": 0.01},
        {"b1": 0.5, "b2": 0.2, "g1": 0.1, "g2": 0.15, "s": 0.0},
        ["I1", "I2"],
    )


def enriched():
    """Logistic hosts and saturating incidence, whose endemic state gives way to a cycle as K grows."""

    def equations(t, y, p):
        new = p.beta * y.S * y.I / (1 + y.S)
        return {"S": y.S * (1 - y.S / p.K) - new, "I": new - y.I}, {"I": new}

    return model(equations, {"S": 0.1, "I": 0.01}, {"beta": 2.0, "K": 2.0}, ["I"])


def linear(matrix):
    """Infection whose next-generation matrix is `matrix(p)`."""
    size = len(matrix(type("P", (), {"b": 1.0, "c": 1.0})))

    def equations(t, y, p):
        new = matrix(p) @ y.I
        return {"I": new - y.I}, {"I": new}

    return model(
        equations,
        {"I": sweep.State(np.ones(size), dims=["type"])},
        {"b": 1.5, "c": 1.5},
        ["I"],
        dims={"type": list("xyz")[:size]},
    )


def algebraic(function, names):
    """final_y is `function` of the parameters."""
    return sweep.Model(
        lambda t, y, p: {"y": function(*(p[name] for name in names))},
        {"y": sweep.State(0.0, signed=True)},
        dict.fromkeys(names, 0.0),
    )


def ishigami():
    return algebraic(lambda a, b, c: jnp.sin(a) + 7 * jnp.sin(b) ** 2 + 0.1 * c**4 * jnp.sin(a), ["x1", "x2", "x3"])
