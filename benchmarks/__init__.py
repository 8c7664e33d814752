"""Run one as ``python -m benchmarks.estimator [SECTION ...]``. ``docs/benchmarks.md`` holds the figures."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")  # the trials themselves fill the cores
# Qiskit's pool of threads does not survive a fork: a worker that routes after its parent did would wait for ever.
os.environ.setdefault("QISKIT_IN_PARALLEL", "TRUE")
