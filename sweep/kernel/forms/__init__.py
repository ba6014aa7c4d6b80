"""The forms in which a stage is compiled. Each holds as little of the problem as it can, for the sake of the cache.

A *special* form has the fixed values and the time span written into its code, and is the fastest. A *general* form
takes them as further inputs, so one kernel serves every experiment that asks the same outputs of the same model.

A kernel is built from its form's own `Stage` and from nothing else, and the key in the cache is a hash of all of that
stage. A value that is to change freely is therefore not left out of the key, but out of the stage. No kernel can have
read it, and so none can be stale.

    choice      which form a run takes
    form        a stage, with the way to call it
    special     what one stage reads of a problem
    general     the stand-in for a problem, with its values taken out
    opening     which values can be taken out
    timing      the end, the tolerances and the saved times of a general trajectory
"""
