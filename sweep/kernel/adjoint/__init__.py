"""Derivatives of a trajectory's outputs in reverse mode, whose cost does not grow with the number of directions.

The cell is solved without tangents, and the start of each step is kept on a tape. Then the adjoint equations are solved
backwards along that tape, once for each number that is differentiated. docs/numerics.md gives the formulas.

    choice      which problems take this way
    outputs     the kernel
    seeds       the numbers that are differentiated, and where the way back begins for each
    dynamics    the model as a function of the values that move, and its transpose
    replay      the solution at any time, from the tape
    backward    the solve of the adjoint equations
"""
