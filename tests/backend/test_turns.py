import threading

import pytest

from sweep.backend.turns import end_turn, taking_turn

PATIENCE = 30  # seconds; only a failing test waits that long


def waiting_for_a_turn(log):
    def take():
        with taking_turn():
            log.append("other")

    thread = threading.Thread(target=take, daemon=True)
    thread.start()
    return thread


def test_the_next_thread_begins_when_a_turn_is_ended_and_not_when_an_inner_block_is():
    log = []
    with taking_turn():
        other = waiting_for_a_turn(log)
        with taking_turn():
            pass
        other.join(0.05)
        log.append("ending")
        end_turn()
        other.join(PATIENCE)
        assert log == ["ending", "other"]


def test_an_error_ends_the_turn():
    with pytest.raises(ZeroDivisionError), taking_turn():
        raise ZeroDivisionError
    log = []
    waiting_for_a_turn(log).join(PATIENCE)
    assert log == ["other"]


def test_a_thread_cannot_end_the_turn_of_another():
    log = []
    with taking_turn():
        outsider = threading.Thread(target=end_turn)
        outsider.start()
        outsider.join(PATIENCE)
        other = waiting_for_a_turn(log)
        other.join(0.05)
        assert log == []
    other.join(PATIENCE)
    assert log == ["other"]
