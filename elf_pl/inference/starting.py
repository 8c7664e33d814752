"""The run that suits an observable."""

from collections.abc import Sequence

from elf_pl.inference.planning.price import Tariff
from elf_pl.inference.run import Run
from elf_pl.inference.settings import Settings
from elf_pl.inference.single_unit import SingleUnit
from elf_pl.inference.sums.partition import Partition
from elf_pl.inference.sums.weighted_sum import FAR, FAR_MASS, WeightedSum
from elf_pl.inference.unit_state import UnitState


def start_run(settings: Settings, partition: Partition, tariffs: Sequence[Tariff] | None = None) -> Run:
    """Return the run for an observable. ``tariffs`` has one entry for each part; by default queries are counted."""
    tariffs = tariffs or [Tariff()] * (len(partition.units) + len(partition.groups))
    if len(partition.units) != 1 or partition.skipped:
        return Run(WeightedSum(settings, partition, tariffs))
    (terms,), scale = partition.units, partition.scale(0)
    state = UnitState(settings, tariffs[0], mixed_value=partition.mixed_value)
    far = [(FAR, FAR_MASS)] if len(terms) > 1 else []
    return Run(SingleUnit(state, scale, partition.offset, partition.label(terms, scale), *far))
