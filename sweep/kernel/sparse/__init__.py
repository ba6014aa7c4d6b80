"""Linear algebra for the large matrices of a model, which have few entries in places that are the same in every cell.

- `pattern`: those places, and the colours by which a Jacobian takes few passes.
- `matrix`: a pattern with one cell's numbers, and Jacobians.
- `ordering`: the plan of an elimination, worked out from a pattern before tracing.
- `elimination`: one cell's factors by that plan, and solutions.

All of it traces to operations on whole arrays with constant indices, whose number does not grow with a model's groups.
"""
