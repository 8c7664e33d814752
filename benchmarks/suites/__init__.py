"""The benchmarks of ``docs/benchmarks.md``. Each module lists its ``SECTIONS``."""
