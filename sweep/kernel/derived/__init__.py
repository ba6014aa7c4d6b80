"""The stage for [derived], which runs before all others: it solves for a given R0, and checks every derived value.

The other stages work out the formulas again, which costs next to nothing. The solved value and its slopes are handed
over to them as further inputs, so R0 is solved for once in a cell, and its code is compiled into no other kernel.

    outputs         the stage's kernel
    calibration     the value at which R0 meets its goal, and how that value moves
    handover        what the other stages get
"""
