"""Compiles the traced program of one cell for vector registers, with a cell in each lane.

`lowering` turns the jaxpr into a `graph` of scalars, `program` keeps what is live, `emit` writes LLVM IR
and `machine` compiles and calls it.
"""
