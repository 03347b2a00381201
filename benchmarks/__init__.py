"""Speed and memory. `python -m benchmarks` runs them all, and `python -m benchmarks.NAME` one."""

import os

# As in `comac` itself. Idle BLAS threads would be counted as CPU time.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
