"""Computes a few cells' outputs again, by methods that share nothing with the kernels, and compares.

Of the run it has only the resolved problem and the model's own functions. Those are compiled one evaluation at a time;
everything else is NumPy and SciPy. docs/audit.md describes it to users.

Where to look:

- The way in, and the verdicts: `auditor`, `promises`, `estimate`.
- One function for each kind of output: `trajectory_outputs`, `threshold`, `equilibria`, `bifurcation`. A kind that has
  none there is reported as not checked.
- Integration in time: `trajectories`, `integration`, `system`, `depths`, `schedule`, `jumps`, `reactions`, `curves`.
- A model's events: `events`, `conditions`, `history`.
- States of rest: `steady`, `settling`, `disease_free`, `origins`, `reproduction`, `critical`, `endemic`, `fold`.
- The model at many points: `cells`, `columns`, `programs`, `compiling`, `slopes`.
- Tools: `differences`, `matrices`, `arrays`, `deadline`.

The thresholds and budgets in this package are empirical, unless a comment derives one. Most of them decide only
whether a value is checked or left unchecked, because an alarm needs a difference beyond the audit's own doubt.
"""
