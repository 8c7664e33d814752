"""The two shapes of tariff that the benchmarks bill by."""

import elf_pl as elf

BY_THE_JOB = elf.Price(round=2, shot=2.6e-4, gate=1e-7)  # like IBM's seconds
BY_THE_CIRCUIT = elf.Price(circuit=0.3, shot=0.00145)  # like dollars on Braket, with one circuit to a task
TARIFFS = {"by the job": BY_THE_JOB, "by the circuit": BY_THE_CIRCUIT}
