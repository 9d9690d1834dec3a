import inspect

import pytest
from helpers import easy

from subspace_gpu import prox, solvers


@pytest.mark.parametrize("solver", [solvers.proximal_gradient, solvers.admm])
def test_a_users_prox_is_at_most_eight_frames_below_its_solver(solver):
    depths = []

    class Mine:
        value = prox.L1().value

        def prox(self, V, step, rows):
            depths.append([frame.function for frame in inspect.stack(0)].index(solver.__name__))
            return prox.L1().prox(V, step, rows)

    solver(easy(30)[0], reg=0.1, penalty=Mine(), tol=0.1)
    assert max(depths) <= 8
