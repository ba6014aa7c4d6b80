"""A sample's runs. They follow from the seed alone, so every shard gets its own rows of the one design.

The designs are SALib's. Its Sobol and Latin samplers fill their arrays element by element, which would take
longer than solving, so those two are restated here with arrays; tests hold them equal to SALib's.
"""

import functools
import warnings

import numpy as np
from scipy.stats import qmc

from sweep.experiment.spec import Sample

from .distributions import quantiles


def unit_problem(labels: list[str], groups: list[str]) -> dict[str, object]:
    """SALib's description of the factors, each on the unit interval."""
    problem = {"num_vars": len(labels), "names": labels, "bounds": [[0.0, 1.0]] * len(labels)}
    return problem | ({"groups": groups} if groups != labels else {})


def _sobol_points(dimensions: int, seed: int, first: int, last: int) -> np.ndarray:
    sequence = qmc.Sobol(dimensions, seed=seed)
    if first == 0:  # SciPy warns unless the first draw is a power of two
        return np.concatenate([sequence.random(1), sequence.random(last - 1)])
    return sequence.fast_forward(first).random(last - first)


class Sampler:
    def __init__(self, sample: Sample) -> None:
        self.sample, self.settings = sample, sample.settings

    def _values(self, shares: np.ndarray) -> np.ndarray:
        """shares: (run, factor) -> (factor, run)"""
        return np.stack(
            [quantiles(factor, column) for factor, column in zip(self.sample.factors, shares.T, strict=True)]
        )

    def _saltelli(self, start: int, stop: int) -> np.ndarray:
        """Each point gives the runs A, then A with each group from B, then the reverse if asked for, then B."""
        count, runs = len(self.sample.factors), self.sample.runs_per_point
        first = start // runs
        points = _sobol_points(2 * count, self.settings.seed, first, -(-stop // runs))
        member = np.array(self.sample.groups)[:, None] == np.array(self.sample.names)
        from_b = np.column_stack(
            [[False] * count, member, *([~member] if self.settings.second_order else []), [True] * count]
        )
        a, b = self._values(points[:, :count]), self._values(points[:, count:])
        return np.where(from_b[:, None], b[..., None], a[..., None]).reshape(count, -1)[
            :, start - first * runs : stop - first * runs
        ]

    @functools.cached_property
    def _whole(self) -> np.ndarray:
        settings, factors = self.settings, self.sample.factors
        problem = unit_problem([factor.target.label for factor in factors], self.sample.groups)
        if settings.method == "fast":
            from SALib.sample import fast_sampler

            return self._values(fast_sampler.sample(problem, settings.n, settings.harmonics, seed=settings.seed))
        if settings.method == "morris":
            from SALib.sample import morris

            with warnings.catch_warnings(action="ignore"):
                shares = morris.sample(problem, settings.n, settings.levels, seed=settings.seed).clip(0, 1)
            # The outer levels of an unbounded factor would be infinite: it gets the middles of equal slices.
            middles = (shares * (settings.levels - 1) + 0.5) / settings.levels
            return self._values(np.where(["low" in factor.arguments for factor in factors], shares, middles))
        rng, edges = (np.random.default_rng(settings.seed), np.arange(settings.n + 1)[:, None] * (1 / settings.n))
        shares = rng.uniform(edges[:-1], edges[1:], (settings.n, len(factors)))
        for column in shares.T:
            rng.shuffle(column)
        return self._values(shares)

    def runs(self, start: int, stop: int) -> np.ndarray:
        """(factor, run). A Sobol design's first runs stay the same when n doubles."""
        if self.settings.method == "sobol":
            return self._saltelli(start, stop)
        if self.settings.method == "dgsm":
            return self._values(_sobol_points(len(self.sample.factors), self.settings.seed, start, stop))
        return self._whole[:, start:stop]
