import pytest

from sweep.base.call_stack import with_roomy_stack


def descend(depth):
    return 1 if depth == 0 else descend(depth - 1) + 1


def test_deep_calls_take_no_new_memory_each_time():
    resource = pytest.importorskip("resource")
    if not hasattr(resource, "RUSAGE_THREAD"):
        pytest.skip("page faults are not counted by thread")

    @with_roomy_stack
    def page_faults(descents, *, depth):
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(descents):
            assert descend(depth) == depth + 1
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    # In CPython's own chunks, each descent has about ten.
    assert page_faults(1000, depth=500) < 500
