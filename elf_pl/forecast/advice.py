"""What can be said of a run before it starts: that it is beyond the backend, or that it deserves a warning."""

from elf_pl.inference.elf.model.noise import Noise
from elf_pl.inference.folding.fit import SCALES
from elf_pl.inference.pricing.cost_model import cost_model
from elf_pl.inference.sums.partition import ElfPart
from elf_pl.running.batch import Task
from elf_pl.running.setup.part_circuits import ElfCircuits

MOST_FOLDS = max(int(scale) for scales in SCALES.values() for scale in scales) // 2
DEEP = 100_000  # layers of real gates past which a run is warned of
GOOD_DEVICE = Noise(0.999)  # stands for noise that is yet to be learned, in a guess of the depth
QUERIES_A_LAYER = 10  # a run without noise spends about this many queries for each layer of its deepest circuit


def expected_layers(task: Task) -> int:
    """Return about how deep the run will go: until noise, the precision or the budget stops it."""
    goal, limits, model = task.settings.goal, task.settings.limits, task.settings.model
    units = task.partition.parts_of(ElfPart)
    if units and not any(isinstance(own, ElfCircuits) for own in task.workload.on_offer):
        return min(MOST_FOLDS, model.space.most_layers)
    largest = max((abs(unit.scale) for unit in units), default=0)
    depths: list[float] = [cost_model(model.space, model.noise or GOOD_DEVICE).layers if largest else 0]
    if goal.precision is not None:
        depths.append(largest / goal.precision / 2)
    if limits.max_queries is not None:
        depths.append(limits.max_queries / QUERIES_A_LAYER)
    if limits.max_price is not None and task.offers:
        depths.append(2 * limits.max_price / QUERIES_A_LAYER / max(task.offers[0].tariff.layer, 1e-300))
    return int(min(depths))


def advice(task: Task) -> list[str]:
    """Refuse a run that is beyond the backend, and return warnings about one that is not."""
    workload, model, layers = task.workload, task.settings.model, expected_layers(task)
    problem, backend = workload.problem, workload.options.backend
    backend.check(workload.width, layers)
    notes = [*workload.options.notes, *problem.slips, *workload.detours()]
    if backend.noiseless and model.noise not in (None, Noise()):
        notes.append("noise was declared, but this backend has none")
    if model.noise is not None and not backend.noiseless and not backend.fused and model.max_layers != 0:
        notes.append(
            "a declared Noise is taken to be exact, but this backend's gate noise is more than one decay, "
            'so the interval may miss; noise="learn" allows for that'
        )
    if problem.work and workload.options.chip:
        notes.append("work_wires are not needed on this backend: its idle qubits are used wherever they help")
    if layers > DEEP and not backend.fused:
        notes.append(f"this precision needs circuits of about {layers:.0e} layers of real gates; consider max_layers")
    if backend.coherent and not model.twirled and layers:
        notes.append("without twirling, this backend's coherent errors can shift the value with no sign in the counts")
    return notes
