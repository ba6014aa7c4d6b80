"""Compiles the traced program of one cell for vector registers, with a cell in each lane.

The arrays of an epidemic model are short, so a compiler gains little by vectorising along them. But a sweep runs the
same program for very many cells. This one therefore widens each scalar to a vector that holds its value in several
cells, the *lanes*. It takes small arrays apart into scalars, and runs `loops` over large ones.

`compiler.compile_lanes` takes these steps:

1. `screening` decides which arrays count as large, and refuses at a glance what has no chance.
2. `lowering` interprets the jaxpr and builds a `graph` of `nodes`. Each primitive has a rule, in one of the `*_rules`
   modules, `indexing`, `control_flow` or `loops`, and `parameters` declares which options that rule understands.
3. `program` finds the part of the graph that the results need, and `ordering` arranges it to need few registers.
4. `emit` writes that part as LLVM's intermediate representation (IR).
5. `codegen` has LLVM make an object file of it.

`machine.Loaded` then puts the object file into this process, by way of `linking`, and calls it.

Whatever cannot be compiled raises `graph.Unsupported`, and the stage runs on XLA instead. That has to hold even if
JAX has moved a name or llvmlite does not load. So the three modules that the rest of the package imports, `compiler`,
`graph` and `machine`, import what depends on either only when it is needed.
"""
