"""The kernel and the audit agree on a random model with events."""

import pytest

from sweep.cube.cautions import has_failed
from tests.generated.events import CELLS, judged


@pytest.mark.slow
def test_a_random_model_with_events_and_a_reacting_change():
    statuses, entries = judged(seed=4)
    assert statuses == [0] * CELLS
    for name, entry in entries.items():
        assert not has_failed(entry), name
        assert entry["checked"] and not entry["unchecked"], name
