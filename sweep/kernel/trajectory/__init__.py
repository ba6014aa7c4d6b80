"""The outputs that come from following one cell through time, with one call of `diffrax.diffeqsolve`.

docs/numerics.md gives the method as formulas. The modules, in a good order for reading:

    outputs, tracked            one function for each kind of output, and what those functions read
    solve                       puts the parts below together, and calls diffrax
    blueprint, system           what is integrated: states, running totals, and the derivatives of both
    tangents                    which derivatives are carried
    stepper, step               what happens in one step
    comparisons, boundaries, locating, passages, sliding
                                switches that the state sets off
    methods, explicit, implicit, dense_output
                                the Runge-Kutta methods
    tolerances, needs, floors, error_norm, fading_errors, groups
                                how large a step's error may be
    control                     how long the next step is
    watchers, watching          peaks, minima and crossings between the ends of a step
    coincidences                which of several switches at one time a peak belongs to
    intervals, burn_in          integrals between saved times; forgetting what came before `observe_from`
    switches, timeline, own_switches, time_jumps, state_jumps
                                moments at which the equations change
    events, cascades, event_memory
                                the model's events, which set states and parameters at such moments
    tape                        what is kept of each step for reverse mode
    troughs, depths             states too small for a float
"""
