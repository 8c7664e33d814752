"""From options to results: a batch of problems in shared rounds, and a series of batches.

``docs/contributing.md`` has the main words. These are the others:

task: one run of a batch, joined to its circuits, which are its *workload*.
seating: the patches that a part's copies run on. The parts that take turns on the same ones are a *bench*.
island: one circuit of a sheet.
bond: a ZZ gate of one angle on one pair.
borrower: a part that is told the counts of another prep's calibration.
offer: what a backend offers a part: its tariff, its limit on depth and its expected noise.
"""
