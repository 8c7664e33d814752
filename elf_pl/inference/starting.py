"""The run that suits an observable."""

from collections.abc import Sequence

from elf_pl.inference.distribution_entry import DistributionEntry
from elf_pl.inference.planning.price import Tariff
from elf_pl.inference.run import Run
from elf_pl.inference.settings import Settings
from elf_pl.inference.single_unit import single_unit
from elf_pl.inference.sums.folding_sum import FoldingSum
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.weighted_sum import WeightedSum
from elf_pl.inference.unit_state import UnitState


def start_run(settings: Settings, partition: Partition, tariffs: Sequence[Tariff] | None = None) -> Run:
    """Return the run for an observable. ``tariffs`` has one entry for each part; by default queries are counted."""
    tariffs = tariffs or [Tariff()] * partition.parts
    if partition.folded and settings.may_fold:
        return Run(FoldingSum(settings, partition, tariffs))
    if partition.outcome:
        return Run(DistributionEntry(settings, partition, tariffs))
    if partition.is_one_unit:
        return Run(single_unit(UnitState(settings, tariffs[0], mixed_value=partition.mixed_value), partition))
    return Run(WeightedSum(settings, partition, tariffs))
