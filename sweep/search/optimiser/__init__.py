"""A local optimiser that advances many small problems in step, each with bounds and perhaps constraints.

It is sequential quadratic programming with a line search (Nocedal and Wright 2006, chapter 18). Each round asks the
objective for one point of every unfinished problem. A problem's result does not depend on those solved with it.

trial       what an objective returns, and what the optimiser does
descent     the rounds
line        how far to go along a direction
quadratic   the direction, from a quadratic model with linear constraints
box         the same, more quickly, for a few coordinates with bounds alone
curvature   that model's matrix
algebra     small products and solves
"""

from .descent import minimize
from .trial import Minima, Objective, Trial

__all__ = ["Minima", "Objective", "Trial", "minimize"]
