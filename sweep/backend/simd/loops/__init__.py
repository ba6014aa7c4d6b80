"""Keeps large arrays as arrays, so that a kernel's size follows the model's text and not its dimensions.

While a jaxpr is interpreted, a large array is a *mosaic* of elements of strips (`mosaics`). Moving elements about only
rearranges the mosaic. Arithmetic cuts it into `pieces` whose elements all come from the same strips, and does the
operation once for each piece. For a model in age groups, the pieces are its compartments. `rules` lists the primitives
that work on mosaics.

Afterwards `fusion` gathers the operations on strips into as few loops as it can, `lifetimes` moves them between those
so that little is stored, and `workspace` finds memory for the strips that outlive their loop. `writing` and
`product_code` turn loops and matrix products into LLVM IR.
"""
