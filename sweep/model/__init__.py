"""A model: what the user declares, how it is loaded and checked, and what can be read off its equations.

Declaring and loading need no JAX, so that a mistake in a name is answered at once:

    model, declarations, normalise    `Model`, its parts, and the checks on what it is given
    formulas, naming                  parameters that follow from others; names that a model shares with episweep
    loading, targets                  models from files; the names by which an experiment refers to their parts

`Model.equations` traces the user's functions once. Everything else reads that recording:

    equations, recording              the functions over one flat state vector; their fingerprint
    recorded_formulas                 the same for the formulas of parameters
    events, equalities                the checks on what events return, and on what they wait for
    structure, influence              what is proved about which state acts on which
    dependence, kinks                 switches, jumps and bends
    lumping                           parameters that act only together
    probing, imports, checks          what the numbers show at an ordinary point
    marks                             how a stored run's model is recognised after an upgrade

`jax_compat` holds whatever differs between versions of JAX, and `operations` lists the primitives that are known.
"""
