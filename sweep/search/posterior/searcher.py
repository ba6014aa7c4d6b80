"""`Sampler`: draws from each cell's posterior, and sums the draws up for the cube.

Each cell is sampled by itself, with seeds from its number, so its draws do not depend on shards or workers.
"""

import json
from importlib import metadata

import numpy as np

from sweep.base import activity, sampling, toolchain
from sweep.base.sampling import Sampling
from sweep.base.status import Status
from sweep.evaluator import Arrays
from sweep.experiment.posterior import Posterior
from sweep.search.fit.likelihood import Likelihood
from sweep.search.searcher import Found, Searcher

from .chains import Chains, State, first_state
from .checkpoint import Checkpoint
from .density import CellPosterior
from .modes import Mode, find_modes, share_out, starts_about
from .priors import Priors

_INTERVAL = (0.025, 0.975)
_DRAWS_FOR_BANDS = 4096  # which leaves an error of about 1% of a band's width
_VALUES_AT_ONCE = 2**22  # of the expected series and their slopes, while the bands are made
_WORST_SHARE = 0.01  # of the draws. Medians that fit worse than all but these are not typical of the posterior.
_WORK_IN_CLIMBS = 256  # a cell takes about as many solves as this many cells of maximum likelihood
# They follow the seed and the cell's number, and keep the random numbers of each task apart.
_FOR_MODES, _FOR_STARTS, _FOR_CHAINS = 1, 2, 3


class Sampler(Searcher):
    tile = 1

    def __init__(self, fit: Posterior, cells: int, backend: str, device: str) -> None:
        self._fit = fit
        self._cells = cells
        self._priors = Priors(fit.priors)
        self._likelihood = Likelihood(fit, cells * _WORK_IN_CLIMBS, backend, device)
        self.evaluators = [self._likelihood.evaluator]
        self.audited = self._likelihood.evaluator
        self.versions = {"blackjax": metadata.version("blackjax")}

    def find(self, rows: np.ndarray, cells: np.ndarray) -> Found:
        of_cells = [self._of_cell(posterior) for posterior in self._posteriors(rows, cells)]
        results = {name: np.stack([each[name] for each in of_cells]) for name in of_cells[0]}
        values = np.column_stack([results[f"fitted_{free.target.label}"] for free in self._fit.free])
        return Found(values, results.pop("status"), results)

    def points_to_audit(self, rows: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Each cell's heaviest mode, which takes no sampling."""
        values = np.full((len(cells), len(self._priors)), np.nan)
        for index, posterior in enumerate(self._posteriors(rows, cells)):
            for mode in self._modes(posterior)[:1]:
                values[index] = self._priors.at(mode.position[None]).values[0]
        return values[:, : len(self._fit.free)]

    def _posteriors(self, rows: np.ndarray, cells: np.ndarray) -> list[CellPosterior]:
        pairs = zip(rows, cells.tolist(), strict=True)
        return [CellPosterior(self._likelihood, self._priors, row, cell) for row, cell in pairs]

    def _seed(self, posterior: CellPosterior, task: int) -> list[int]:
        return [self._fit.seed, posterior.cell, task]

    def _modes(self, posterior: CellPosterior) -> list[Mode]:
        return find_modes(posterior, self._fit.starts, np.random.default_rng(self._seed(posterior, _FOR_MODES)))

    def _of_cell(self, posterior: CellPosterior) -> Arrays:
        """One cell's results and its status, without an axis of cells."""
        modes = self._modes(posterior)
        if not modes:
            return self._without_answer(posterior)
        chains = self._run(posterior, modes)
        assert chains.diagnostics is not None
        draws = chains.values()
        pooled = draws.reshape(-1, draws.shape[-1])
        medians = np.median(pooled, axis=0)
        lows, highs = np.quantile(pooled, _INTERVAL, axis=0)

        by_parameter = {
            "fitted_{}": medians,
            "fitted_{}_low": lows,
            "fitted_{}_high": highs,
            "rhat_{}": chains.diagnostics.rhat,
            "ess_{}": chains.diagnostics.ess,
            "tail_ess_{}": chains.diagnostics.tail_ess,
            sampling.draws_name("{}"): np.moveaxis(draws, -1, 0),
        }
        results = self._at_estimate(posterior, medians)
        for pattern, values in by_parameter.items():
            for factor, value in zip(self._fit.factors, values, strict=True):
                results[pattern.format(factor.target.label)] = value

        bands, log_likelihoods = self._bands(posterior, pooled)
        medians_fit = results["log_likelihood"] >= np.quantile(log_likelihoods, _WORST_SHARE)
        results["divergences"] = np.array(chains.state.divergences, float)
        results["modes"] = np.array(len(modes), float)
        results[sampling.VERDICT] = np.array(_verdict(chains, len(modes), bool(medians_fit)), np.int8)
        return results | bands

    def _run(self, posterior: CellPosterior, modes: list[Mode]) -> Chains:
        versions = json.dumps([toolchain.versions(), self.versions])
        checkpoint = Checkpoint(self.folder, posterior.cell, versions)
        state = checkpoint.load() or self._first_state(posterior, modes)
        chains = Chains(posterior, state, self._fit.draws, self._seed(posterior, _FOR_CHAINS))
        which = f" of cell {posterior.cell + 1:,}" if self._cells > 1 else ""
        with activity.searching() as tell:
            while chains.diagnostics is None:
                tell(f"Sampling the posterior{which}: {chains.progress()}")
                checkpoint.save_if_due(chains.state)
                chains.advance()
        checkpoint.remove()
        return chains

    def _first_state(self, posterior: CellPosterior, modes: list[Mode]) -> State:
        groups = share_out(modes, self._fit.chains)
        generator = np.random.default_rng(self._seed(posterior, _FOR_STARTS))
        starts = starts_about(posterior, [modes[group] for group in groups], generator)
        return first_state(posterior.density, starts, groups, modes[0].covariance, self._fit.draws)

    def _at_estimate(self, posterior: CellPosterior, values: np.ndarray) -> Arrays:
        scored = posterior.scored(values[None])
        results = self._likelihood.against_data(np.array([posterior.cell]), scored.expected)
        results |= {"log_likelihood": scored.log_likelihood, "status": scored.status}
        return {name: of_cell[0] for name, of_cell in results.items()}

    def _bands(self, posterior: CellPosterior, pooled: np.ndarray) -> tuple[Arrays, np.ndarray]:
        """The bands of the expected values over evenly spaced draws, and those draws' log likelihoods."""
        chosen = pooled[np.linspace(0, len(pooled) - 1, min(len(pooled), _DRAWS_FOR_BANDS)).astype(int)]
        values_a_draw = self._fit.data.values[:, 0].size * len(self._priors)
        pieces = min(1 + len(chosen) * values_a_draw // _VALUES_AT_ONCE, len(chosen))
        means = []
        log_likelihoods = []
        for piece in np.array_split(chosen, pieces):
            scored = posterior.scored(piece)
            means.append([expected.mean for expected in scored.expected])
            log_likelihoods.append(scored.log_likelihood)

        bands = {}
        for observation, of_column in zip(self._fit.observations, np.concatenate(means, axis=1), strict=True):
            name = f"expected_{observation.column}"
            bands[f"{name}_low"], bands[f"{name}_high"] = np.quantile(of_column, _INTERVAL, axis=0)
        return bands, np.concatenate(log_likelihoods)

    def _without_answer(self, posterior: CellPosterior) -> Arrays:
        """For a cell whose data no value that was tried can explain. The priors' medians may show why."""
        at_medians = self._at_estimate(posterior, self._priors.at(np.zeros((1, len(self._priors)))).values[0])
        sizes = {coordinate.dim: len(coordinate.values) for coordinate in self._fit.coordinates}
        results = {each.name: np.full([sizes[dim] for dim in each.dims], np.nan) for each in self._fit.results}
        results |= {name: values for name, values in at_medians.items() if name.startswith("observed_")}
        results[sampling.VERDICT] = np.array(Sampling.none, np.int8)
        results["status"] = np.array(max(at_medians["status"].item(), Status.search_failed), np.int8)
        return results


def _verdict(chains: Chains, modes: int, medians_fit: bool) -> Sampling:
    assert chains.diagnostics is not None
    applies = {
        Sampling.ok: True,
        Sampling.medians_do_not_fit: not medians_fit,
        Sampling.divergences: chains.state.divergences > 0,
        Sampling.few_effective_draws: not chains.diagnostics.are_enough,
        Sampling.chains_disagree: not chains.diagnostics.agree,
        Sampling.several_modes: modes > 1,
    }
    return max(trouble for trouble, does in applies.items() if does)
