"""GPUs imitated on a CPU, for the tests and `benchmarks.device`. They are not installed.

Each runs the library's GPU branches with real numbers, and refuses what a GPU would refuse.
None says anything of how CUDA's own kernels round, or how fast they are.
"""

DEVICE = "mock_device:0"  # PyTorch's
