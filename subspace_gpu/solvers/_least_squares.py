"""Ridge regression of each sample on the others, in closed form."""

from typing import Any

from scipy.sparse import issparse

from .._options import Option
from ..execution import Execution, Runner
from ..storage import as_begun
from ._gradients import differentiable_ridge
from ._objective import squared_errors, total
from ._problem import prepare, require_squares, solver
from ._result import Result, SparseRows
from ._ridge import ridge_coefficients, ridge_weight


@solver(
    reg=Option(
        "The weight of the ridge, in the data's units. None follows the data's noise.", above=0
    ),
    exclude_self=Option("Constrain diag C = 0."),
    n_nonzero=Option(
        """Form only so many of each row's largest coefficients off the diagonal. That is done in
        blocks, with no n × n array."""
    ),
)
def least_squares(
    X: Any,
    *,
    reg: float | None = 1.0,
    exclude_self: bool = True,
    n_nonzero: int | None = None,
    dictionary_size: int | None = None,
    differentiable: bool = False,
    backend: Any = None,
    device: Any = None,
    execution: Execution | None = None,
    verbose: bool = False,
) -> Result:
    """Solve min ‖X − CX‖² + reg‖C‖², in closed form.

    With `n_nonzero`, the result's `objective` is that of the coefficients which are kept.

    {parameters}

    Returns
    -------
    result : Result
        Its `coefficients` have shape (n, n), or with `n_nonzero` are `SparseRows`.
    """
    if n_nonzero is None and dictionary_size is not None:
        raise ValueError("dictionary_size needs sparse coefficients: give n_nonzero.")
    data = prepare(backend, X, sparse=True)
    if n_nonzero is None:
        copies = 0 if issparse(data.X) else 8
        require_squares(backend, data.X, 3.5, "Least squares without n_nonzero", copies)
    if reg is None:
        default = ridge_weight(backend, data.X) * data.scale * data.scale
        reg = as_begun(getattr(execution, "checkpoint", None), "reg", default) or default
    settings: dict[str, Any] = {
        "reg": reg,
        "n_nonzero": n_nonzero,
        "dictionary_size": dictionary_size,
    }
    settings |= {"model": "least_squares", "scale": data.scale}
    with Runner(backend, data.X, execution, verbose, **settings) as runner:
        weight = data.weight(reg)
        C = ridge_coefficients(runner, data.X, weight, exclude_self, n_nonzero, dictionary_size)
    values = C.values if isinstance(C, SparseRows) else C
    objective = float(squared_errors(backend, data, C).sum()) * data.scale * data.scale
    objective += reg * total(backend, backend.xp.vecdot(values, values)[None, :])
    if differentiable:
        C = differentiable_ridge(backend, X, data, C, weight, exclude_self)
    return Result(coefficients=C, reg=reg, objective=objective)
