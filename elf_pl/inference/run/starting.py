"""The run that suits an observable."""

from collections.abc import Sequence

from elf_pl.inference.elf.single_unit import single_unit
from elf_pl.inference.elf.unit_state import UnitState
from elf_pl.inference.pricing.price import Tariff
from elf_pl.inference.run.run import Run
from elf_pl.inference.run.settings import Settings
from elf_pl.inference.sums.distribution_entry import DistributionEntry
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.weighted_sum import WeightedSum


def start_run(settings: Settings, partition: Partition, tariffs: Sequence[Tariff] | None = None) -> Run:
    """Return the run for an observable. ``tariffs`` has one entry for each part; by default queries are counted."""
    tariffs = tariffs or [Tariff()] * len(partition.parts)
    if partition.folded and settings.may_fold:
        return Run(WeightedSum(settings, partition, tariffs))
    if partition.outcome:
        return Run(DistributionEntry(settings, partition, tariffs))
    if partition.is_one_unit:
        return Run(single_unit(UnitState(settings, tariffs[0], mixed_value=partition.mixed_value), partition))
    return Run(WeightedSum(settings, partition, tariffs))
