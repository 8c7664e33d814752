"""The benchmarks, the check of honesty and cost, and the tuning scripts. See ``docs/contributing.md``."""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(_name, "1")  # the runs themselves fill the cores
# Qiskit's pool of threads does not survive a fork: a worker that routes after its parent did would wait for ever.
os.environ.setdefault("QISKIT_IN_PARALLEL", "TRUE")
