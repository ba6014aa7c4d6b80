"""An experiment: its file is read, checked against the model and resolved, all without JAX.

Only a parameter's formula that the experiment moves needs JAX, to be replayed: see `model_formulas`.

`resolve.load_experiment` is the way in. It takes four steps:

1. `reading` turns a file or a dict into plain entries.
2. `document` checks their keys and types.
3. Each of the `sections` looks its names up in the model, reads its files, and adds the result to a `Draft`.
4. `record` writes all that down as plain data, by which a cube is recognised.

The result is a `spec.Experiment`. The part of it that a kernel needs is a `problem.Problem`.
"""
