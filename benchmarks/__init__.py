"""Run one as ``python -m benchmarks.estimator [SECTION ...]``. ``docs/benchmarks.md`` holds the figures."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")  # the trials themselves fill the cores
