"""The threshold stage of a periodic model: its seasonal R0, and critical values. docs/numerics.md has the formulas.

The modules, in a good order for reading:

    outputs                     the kernel, and `seasonal_number` for other callers
    number                      the search for R0, and its derivative
    growth                      how much a few cases grow in one period
    orbit                       the disease-free state, which may itself be periodic
    season, timed               the model over one period, as far as that is the same in every cell
    repeating                   which changes and pulses belong to the period
    periodicity, suitability    whether everything repeats: in each cell, and before the run
    integration, steps, jumps   one period by diffrax, from one jump to the next

`p` is one cell's parameters and starting values, `y` a whole state vector, and `u` the part of it that moves while
nobody is infected.
"""
