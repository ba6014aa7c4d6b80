"""`sweep.function`: an experiment as a function that JAX can compile, map and differentiate.

The numbers come from an `Evaluator` on the CPU, which a compiled JAX program calls back, once for a whole batch.

    building     checks the experiment, and makes the function
    inputs       from what the caller gives to a row of numbers
    primitives   what JAX needs to know: shapes, batching and derivatives
    tasks        the values, or some of their derivatives, for any rows
    admission    which rows may be run
    spreading    large batches over all cores

The package cannot be called `function`, since importing it would then hide `sweep.function`.
"""
