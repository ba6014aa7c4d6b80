"""The searcher for an experiment. Each is imported only if it is needed."""

from sweep.experiment.fit.spec import Fit
from sweep.experiment.optimization import Optimization
from sweep.experiment.posterior import Posterior
from sweep.experiment.search import Search

from .searcher import Searcher


def searcher_for(search: Search, cells: int, backend: str, device: str) -> Searcher:
    """`cells` is the size of the whole cube, by which kernels are chosen."""
    if isinstance(search, Optimization):
        from .optimize.searcher import OptimumSearcher

        return OptimumSearcher(search, cells, backend, device)
    if isinstance(search, Fit) and search.method == "likelihood":
        from .fit.maximum import MaximumLikelihood

        return MaximumLikelihood(search, cells, backend, device)
    if isinstance(search, Posterior):
        from .posterior.searcher import Sampler

        return Sampler(search, cells, backend, device)
    raise LookupError(f"There is no searcher for a {type(search).__name__}.")
