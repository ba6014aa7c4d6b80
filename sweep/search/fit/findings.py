"""What the profiles, the starts and the residuals say of a fit, as the flags that the cube stores."""

import numpy as np

from sweep.experiment.fit.results import Agreement, Finding, Scatter
from sweep.experiment.fit.spec import Fit

from .profiles import END, Profiles
from .surface import Summits

# A quarter of the way to an interval's end, a parabola has fallen by 0.12. A profile that falls less than this is flat.
_FLAT = 1e-3
_LEAST_VALLEY = 0.05  # the rise in the log likelihood by which a profile shows a further optimum
# The scatter is too wide if at least this share of a column's reports, and so many, lie so many sd from the fit.
_SHARE_OF_OUTLIERS, _LEAST_OUTLIERS, _OUTLYING = 0.25, 3, 3.0


def findings(fit: Fit, best: Summits, profiles: Profiles) -> np.ndarray:
    """(cell, factor): a `Finding` for each.

    A spread often runs flat into its bound, as k does when the noise is Poisson. That says nothing against the model's
    parameters.
    """
    spreads = [observation.spread for observation in fit.observations]
    is_of_model = np.array([factor.target not in spreads for factor in fit.factors])
    is_on_bound = _is_on_bound(best.x)

    ends = profiles.places[:, :, END].swapaxes(1, 2)  # (cell, factor, side)
    reaches_bound = _is_on_bound(ends)
    has_length = ends != best.x[:, :, None]
    is_flat = has_length & (best.height[:, None, None] - profiles.height[..., 0] < _FLAT)
    is_unidentified = reaches_bound.all(axis=2) | (is_flat.any(axis=2) & is_of_model)

    meets_bound = _is_on_bound(profiles.x[:, :, :, END]) & (is_of_model & ~is_on_bound)[:, None, None]
    by_gravity = {
        Finding.interval_not_found: ~profiles.is_found.all(axis=2),
        Finding.not_identifiable: is_unidentified,
        Finding.on_bound: is_on_bound,
        Finding.interval_reaches_bound: reaches_bound.any(axis=2),
        Finding.limited_by_another_range: meets_bound.any(axis=(2, 3)) & is_of_model,
    }
    return np.select(list(by_gravity.values()), list(by_gravity), Finding.identified).astype(np.int8)


def _is_on_bound(x: np.ndarray) -> np.ndarray:
    return (x <= 0) | (x >= 1)


def agreement(fit: Fit, profiles: Profiles, starts_at_best: np.ndarray) -> np.ndarray:
    """(cell,): an `Agreement` for each. An interval covers all good fits, so its profile rises at a second one."""
    height = np.where(profiles.converged, profiles.height, np.nan)[..., : END + 1]
    rise = height - np.fmin.accumulate(height, axis=-1)
    has_valley = (rise > _LEAST_VALLEY).any(axis=(1, 2, 3))
    is_alone = starts_at_best < min(2, fit.starts)
    flags = [Agreement.several_optima, Agreement.best_found_once]
    return np.select([has_valley, is_alone], flags, Agreement.agree).astype(np.int8)


def scatter(residuals: list[np.ndarray]) -> np.ndarray:
    """(cell,): a `Scatter` for each, from every column's standardised residuals."""
    is_too_wide = np.zeros(len(residuals[0]), bool)
    for of_column in residuals:
        outliers = (abs(of_column) > _OUTLYING).sum(axis=1)
        reports = (~np.isnan(of_column)).sum(axis=1)
        is_too_wide |= outliers >= np.maximum(_SHARE_OF_OUTLIERS * reports, _LEAST_OUTLIERS)
    return np.where(is_too_wide, Scatter.too_wide, Scatter.as_the_noise_allows).astype(np.int8)
