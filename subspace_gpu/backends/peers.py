"""What one would write with a GPU library alone, for `bench` to time beside our solvers.

Each takes and returns arrays on the host.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array


def torch_fista(X: np.ndarray, reg: float, steps: int, device: Any) -> np.ndarray:
    """Return C after FISTA on ½‖X − CX‖² + reg‖C‖₁, with all rows at once and products in TF32."""
    import torch

    A, precision = torch.asarray(X).to(device), torch.get_float32_matmul_precision()
    step = 1 / torch.linalg.eigvalsh(A.T @ A)[-1].item()
    C = Y = A.new_zeros(len(A), len(A))
    torch.set_float32_matmul_precision("high")
    try:
        for k in range(steps):
            V = torch.addmm(Y, A - Y @ A, A.T, alpha=step)
            last, C = C, torch.nn.functional.softshrink(V, step * reg).fill_diagonal_(0)
            Y = torch.lerp(last, C, 1 + k / (k + 3))
    finally:
        torch.set_float32_matmul_precision(precision)
    return np.asarray(C.numpy(force=True))


def torch_lobpcg(A: csr_array, k: int, device: Any) -> np.ndarray:
    """Return the k leading eigenvectors of a symmetric matrix."""
    import torch

    entries = A.tocoo()
    M = torch.sparse_coo_tensor(
        np.stack(entries.coords), entries.data, A.shape, check_invariants=False
    )
    start = torch.randn(A.shape[0], k, dtype=M.dtype, generator=torch.Generator().manual_seed(0))
    vectors = torch.lobpcg(M.coalesce().to(device), X=start.to(device), tol=1e-4)[1]
    return np.asarray(vectors.numpy(force=True))


def cupy_eigsh(A: csr_array, k: int, device: Any) -> np.ndarray:
    """Return the k leading eigenvectors of a symmetric matrix."""
    import cupy
    from cupyx.scipy.sparse import csr_matrix
    from cupyx.scipy.sparse.linalg import eigsh

    with device:
        return np.asarray(cupy.asnumpy(eigsh(csr_matrix(A), k, which="LA", tol=1e-4)[1]))
