"""A peak or a crossing on several switches moves with the one that causes it. The answers are closed forms."""

import numpy as np

import sweep
from tests.support import close, slow_on_xla, solve


@slow_on_xla
def test_each_output_moves_with_its_own_switch(backend):
    def field(t, y, p):
        return {"x": p.r * y.x, "w": p.q * y.w, "v": -0.1 * y.v}

    model = sweep.Model(field, {"x": 1.0, "w": 1.0, "v": 1.0}, {"r": 0.1, "q": 0.2})
    cube = solve(
        model,
        ["peak_x", "peak_time_x", "peak_w", "peak_time_w", "peak_time_v", "time_above_v"],
        end=8,
        levels={"v": 2},
        backend=backend,
        extra_parameters={"a": 5, "b": 5, "c": 5},
        changes=[{"parameter": "r", "from": "a", "scale": -1}, {"parameter": "q", "from": "b", "scale": -1}],
        pulses=[{"at": "c", "to": "v", "amount": 10}],
        sensitivity={"to": ["a", "b", "c"]},
    )
    by_a, by_b, by_c = np.eye(3)
    close(cube.peak_x_derivative, 0.1 * np.exp(0.5) * by_a, atol=1e-6)
    close(cube.peak_w_derivative, 0.2 * np.exp(1.0) * by_b, atol=1e-6)
    close([cube[f"peak_time_{state}_derivative"] for state in "xwv"], np.eye(3), atol=1e-6)
    close(cube.time_above_v_derivative, -by_c, atol=1e-6)
