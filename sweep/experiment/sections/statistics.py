"""[statistics]: means, quantiles and PRCC over the rows of the [table], as a [sample] has them over its runs.

They are asked for, since a table may as well hold a few unrelated cases. `sweep indices` adds them to a finished cube.
"""

from sweep.base.errors import InputError
from sweep.experiment.draft import Draft
from sweep.experiment.schema import Keys, Share
from sweep.experiment.section import Section

from . import table
from .sample import DEFAULT_CONFIDENCE, DEFAULT_QUANTILES, OnFailure, Quantiles


class StatisticsKeys(Keys):
    quantiles: Quantiles = DEFAULT_QUANTILES
    confidence: Share = DEFAULT_CONFIDENCE
    on_failure: OnFailure = "refuse"


def _resolve(written: StatisticsKeys | None, draft: Draft) -> StatisticsKeys | None:
    if written is None:
        return None
    if draft.sample is not None:
        raise InputError(
            "[statistics] is for a [table] without a [sample]. A sample has its own, for each row of any table, and"
            " takes the same keys. Remove one of the two sections."
        )
    if not any(axis.name == table.DIMENSION for axis in draft.axes):
        raise InputError(
            "[statistics] are taken over the rows of a [table], and there is none. Add one, or a [sample]."
        )
    return written.model_copy(update={"quantiles": sorted(set(written.quantiles))})


def _record(settings: StatisticsKeys | None, draft: Draft) -> dict[str, object] | None:
    if settings is None:
        return None
    return settings.model_dump()


SECTION = Section(name="statistics", schema=StatisticsKeys | None, resolve=_resolve, record=_record)
