"""What can be said of a run before it starts: that it is beyond the backend, or that it deserves a warning."""

import math

from elf_pl.forecast.plain_sampling import sampling_bill
from elf_pl.inference.confidence import normal_quantile
from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.folding.fit import SCALES
from elf_pl.inference.pricing.cost_model import cost_model
from elf_pl.inference.pricing.price import price_of_a_query
from elf_pl.inference.run.result import amount
from elf_pl.inference.sums.partition import ElfPart
from elf_pl.running.batch import Task
from elf_pl.running.setup.part_circuits import ElfCircuits

MOST_FOLDS = max(int(scale) for scales in SCALES.values() for scale in scales) // 2
DEEP = 100_000  # layers of real gates past which a run is warned of
GOOD_DEVICE = Noise(0.999)  # stands for noise that is yet to be learned, in a guess of the depth
QUERIES_A_LAYER = 10  # a run without noise spends about this many queries for each layer of its deepest circuit
# A run that learns its noise takes at least about this many rounds, and circuits and shots for each unit.
LEAST_ROUNDS, LEAST_CIRCUITS, LEAST_SHOTS = 2, 5, 60


def _expected_layers(task: Task) -> int:
    """Return about how deep the run will go: until noise, the precision or the budget stops it."""
    settings, units = task.settings, task.partition.parts_of(ElfPart)
    if units and not any(isinstance(own, ElfCircuits) for own in task.workload.on_offer):
        return min(MOST_FOLDS, settings.space.most_layers)
    largest = max((abs(unit.scale) for unit in units), default=0)
    limits: list[float] = [cost_model(settings.space, settings.noise or GOOD_DEVICE).layers if largest else 0]
    if settings.precision is not None:
        limits.append(largest / settings.precision / 2)
    if settings.max_queries is not None:
        limits.append(settings.max_queries / QUERIES_A_LAYER)
    if settings.max_price is not None and task.tariffs:
        limits.append(2 * settings.max_price / QUERIES_A_LAYER / max(task.tariffs[0].layer, 1e-300))
    return int(min(limits))


def _least_price(task: Task, precision: float) -> float:
    """Return a low guess of the run's price, in the units of its tariffs. It needs no knowledge of the values."""
    settings, units, first = task.settings, task.partition.parts_of(ElfPart), task.tariffs[0]
    models = [cost_model(settings.space, settings.noise or GOOD_DEVICE, task.tariffs[unit.index]) for unit in units]
    sizes = [abs(unit.scale) * normal_quantile(settings.confidence) / precision for unit in units]
    heisenberg = sum((model.heisenberg * size) ** (2 / 3) for model, size in zip(models, sizes)) ** 1.5
    shot_noise = sum(size / math.sqrt(model.information) for model, size in zip(models, sizes)) ** 2
    each = LEAST_CIRCUITS * first.circuit + LEAST_SHOTS * first.shot
    rounds = min(LEAST_ROUNDS, settings.max_rounds or math.inf)
    return rounds * first.round + len(units) * each + heisenberg + shot_noise


def _sampling_is_cheaper(task: Task) -> list[str]:
    """Compare with sampling at its dearest. A run that can sample, where that pays, needs no warning."""
    partition, settings, options = task.partition, task.settings, task.workload.options
    precision, a_query = settings.precision, price_of_a_query(options.planning_price)
    can_sample = settings.max_layers == 0 or partition.groups or (partition.folded and settings.may_fold)
    if precision is None or not partition.units or can_sample or (a_query and options.backend.noiseless):
        return []
    ours = _least_price(task, precision) * (a_query or 1)
    theirs = sampling_bill(task.workload, precision, settings.confidence).price
    if theirs >= ours:
        return []
    bias = "" if options.backend.noiseless else ", though it keeps the device's noise as bias"
    return [
        f"plain sampling would be cheaper here{bias}: at most {amount(theirs, options.price.unit)}, "
        f"against about {amount(ours, options.price.unit)} or more. "
        "elf.plan gives a closer forecast"
    ]


def advice(task: Task) -> list[str]:
    """Refuse a run that is beyond the backend, and return warnings about one that is not."""
    workload, settings, layers = task.workload, task.settings, _expected_layers(task)
    problem, backend = workload.problem, workload.options.backend
    backend.check(workload.width, layers)
    notes = [*workload.options.notes, *problem.slips, *workload.detours()]
    if backend.noiseless and settings.noise not in (None, Noise()):
        notes.append("noise was declared, but this backend has none")
    if settings.noise is not None and not backend.noiseless and not backend.fused and settings.max_layers != 0:
        notes.append(
            "a declared Noise is taken to be exact, but this backend's gate noise is more than one decay, "
            'so the interval may miss; noise="learn" allows for that'
        )
    if problem.work and workload.options.chip:
        notes.append("work_wires are not needed on this backend: its idle qubits are used wherever they help")
    if layers > DEEP and not backend.fused:
        notes.append(f"this precision needs circuits of about {layers:.0e} layers of real gates; consider max_layers")
    if backend.coherent and not settings.twirled and layers:
        notes.append("without twirling, this backend's coherent errors can shift the value with no sign in the counts")
    return notes + _sampling_is_cheaper(task)
