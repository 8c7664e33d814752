"""An exact gate-level noisy simulator, fast enough for thousands of runs. It knows nothing of elf-pl's noise model.

The density matrix is kept as its 4^n real Pauli coefficients. Each CNOT, with the one-qubit gates before it and all
their noise, is one 16 x 16 transfer matrix.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numba
import numpy as np

import elf_pl as elf
from elf_pl.circuits.folds import CopyCircuit, FoldedCircuit
from elf_pl.circuits.gates import FIXED, Gate, matrix, wires_of
from elf_pl.circuits.layers import Pass
from elf_pl.circuits.synthesis.lowering import merged
from elf_pl.circuits.synthesis.scheduling import in_moments

PAULIS = [np.eye(2), FIXED["PauliX"], FIXED["PauliY"], FIXED["PauliZ"]]
MOST_KEPT_BYTES = 2**28  # of final states, for further circuits of the same gates
PAULI_KINDS = ("depolarising", "dephasing", "uneven")
KINDS = (*PAULI_KINDS, "relaxing", "coherent")
ONE_QUBIT_SHARE = 0.1  # a one-qubit gate is followed by depolarising noise of this share of a CNOT's error
MOST_TABLED_WIRES = 7  # the tables of indices that make a narrow simulation quick would take too much memory past this


@cache
def pauli_words(wires: int) -> Any:
    return np.array([reduce(np.kron, word) for word in itertools.product(PAULIS, repeat=wires)])


def transfer(*kraus: Any) -> Any:
    """Return the Pauli transfer matrix of a channel on one or two wires."""
    basis = pauli_words(len(kraus[0]) // 2)
    images = sum(k @ basis @ k.conj().T for k in kraus)
    return (basis.reshape(len(basis), -1).conj() @ images.reshape(len(basis), -1).T).real / len(kraus[0])


SIGNS = np.array([np.diag(transfer(pauli)) for pauli in pauli_words(2)]).round()  # of each two-qubit Pauli's action
CNOT, NOTHING = transfer(FIXED["CNOT"]).round(), np.eye(4)


@lru_cache(maxsize=2**16)
def _transfer_of(gate: Gate) -> Any:
    return transfer(matrix(gate))


@dataclass(frozen=True)
class GateNoise:
    """A channel after each CNOT, whose Pauli errors have the total probability ``error``.

    Attributes:
        kind: "depolarising"; "dephasing", nine tenths of it phase flips; "uneven", a random Pauli channel on each
            pair; "relaxing", amplitude damping on both wires; or "coherent", half depolarising and half a ZZ turn.
        readout: the chances of reading 0 as 1, and 1 as 0.
        wander: the relative standard deviation of ``error`` from round to round.
        initial: each wire starts in 1 with its own chance, which is uniform between 0 and this.
        neighbours: the share of ``error`` with which each of the two wires beside a CNOT dephases, idle or not.
        idle: the share of ``error`` with which a wire dephases in each layer of CNOTs that leaves it out.
        repeated: the error of a CNOT that a fold repeats, over that of a lone one.
        leak: the chance, for each CNOT, that the whole shot is spoilt and reads as all ones.
    """

    kind: str
    error: float
    readout: tuple[float, float] = (0.01, 0.03)
    wander: float = 0.0
    seed: int = 0
    initial: float = 0.0
    neighbours: float = 0.0
    idle: float = 0.0
    repeated: float = 1.0
    leak: float = 0.0

    def wrong_start(self, wire: int) -> float:
        return self.initial and self.initial * np.random.default_rng([self.seed, 3, wire]).random()

    def misreadings(self, wire: int) -> tuple[float, float]:
        return self.readout

    def kraus(self, pair: tuple[int, ...], scale: float = 1.0) -> list[Any]:
        error, shares = self.error * scale, np.append(0, np.full(15, 1 / 15))
        if self.kind == "relaxing":
            damping = [np.diag([1, math.sqrt(1 - error)]), np.array([[0, math.sqrt(error)], [0, 0]])]
            return [np.kron(a, b) for a in damping for b in damping]
        turn = np.eye(4)
        if self.kind == "dephasing":
            shares = 0.1 * shares + 0.45 * np.isin(np.arange(16), (3, 12))
        elif self.kind == "uneven":
            shares = np.append(0, np.random.default_rng([self.seed, *sorted(pair)]).dirichlet(np.full(15, 0.5)))
        elif self.kind == "coherent":
            error /= 2
            turn = np.diag(np.exp(-1j * math.asin(math.sqrt(error)) * np.array([1, -1, -1, 1])))
        chances = error * shares + (1 - error) * (np.arange(16) == 0)
        return [math.sqrt(chance) * pauli @ turn for chance, pauli in zip(chances, pauli_words(2))]


class Block(NamedTuple):
    """Compiled gates: the matrix ``matrices[step, twirl]`` acts on the two wires at ``places[step]``."""

    matrices: Any
    places: Any
    twirlable: Any


@cache
def _index_tables(wires: int) -> Any:
    """Return, for each ordered pair of wires, the state's indices as 16 rows, end to end."""
    indices = np.arange(4**wires, dtype=np.uint16).reshape((4,) * wires)
    tables = np.zeros((wires, wires, 4**wires), np.uint16)
    for a, b in itertools.permutations(range(wires), 2):
        tables[a, b] = np.moveaxis(indices, (a, b), (0, 1)).ravel()
    return tables


@numba.njit(cache=True, fastmath=True)
def _evolve(state: Any, matrices: Any, places: Any, twirls: Any, tables: Any) -> None:
    rows, moved = np.empty_like(state), np.empty_like(state)
    as_matrix, moved_matrix = rows.reshape(16, -1), moved.reshape(16, -1)
    for layer in range(len(twirls)):
        for step in range(len(places)):
            table = tables[places[step, 0], places[step, 1]]
            for place in range(len(table)):
                rows[place] = state[table[place]]
            np.dot(matrices[step, twirls[layer, step]], as_matrix, moved_matrix)
            for place in range(len(table)):
                state[table[place]] = moved[place]


def side_by_side(first: Any, second: Any) -> Any:
    return np.einsum("ac,bd->abcd", first, second).reshape(16, 16)


def beside(gate: Gate, wires: Sequence[int]) -> list[int]:
    """Return the wires next to a gate's, on the outside."""
    return [wire for wire in (min(gate.wires) - 1, max(gate.wires) + 1) if wire in wires]


def _width(state: Any) -> int:
    return len(state).bit_length() // 2


class NoisySimulator(elf.Backend):
    """Runs circuits of up to about 10 wires under ``noise``. A twirled circuit gets one random twirl of each CNOT."""

    local = True

    def __init__(self, noise: GateNoise) -> None:
        self.noise, self.coherent = noise, noise.kind not in PAULI_KINDS
        self.rounds = self.two_qubit_gates = 0
        self.rescale(1.0)

    def rescale(self, scale: float) -> None:
        """Multiply the gates' errors by ``scale`` from now on."""
        self.scale = scale
        self._blocks: dict[Any, Block] = {}
        self._channels: dict[Any, Any] = {}
        self._states: dict[Any, Any] = {}

    def run(self, circuits: Sequence[elf.Circuit]) -> Iterator[dict[str, int]]:
        self.rounds += 1
        if self.noise.wander:
            self.rescale(math.exp(np.random.default_rng([self.noise.seed, self.rounds]).normal(0, self.noise.wander)))
        for circuit in circuits:
            self.two_qubit_gates += circuit.shots * circuit.two_qubit_gates
            counts = self.counts(circuit, np.random.default_rng(circuit.seed))
            yield {format(bits, f"0{len(circuit.measured)}b"): int(count) for bits, count in enumerate(counts)}

    def counts(self, circuit: elf.Circuit, rng: np.random.Generator) -> Any:
        return rng.multinomial(circuit.shots, self.chances(circuit))

    def chances(self, circuit: elf.Circuit) -> Any:
        """Return the probability of each outcome, the first measured wire highest."""
        wires, width = circuit.wires, max(len(circuit.wires), 2)
        state, flipped = self._state_and_flips(circuit)
        measured = [wires.index(wire) for wire in circuit.measured]
        table = np.moveaxis(state.reshape((4,) * width), measured, range(len(measured)))
        table = table[(..., *[0] * (width - len(measured)))]
        for wire in circuit.measured:
            up, down = self.noise.misreadings(wire)
            sign = -1 if wire in flipped else 1
            read = np.array([[1 - up, down], [up, 1 - down]]) @ np.array([[1, 0, 0, sign], [1, 0, 0, -sign]]) / 2
            table = np.tensordot(table, read, (0, 1))
        chances = table.ravel().clip(0) / table.clip(0).sum()
        unspoilt = (1 - self.noise.leak) ** circuit.two_qubit_gates
        return np.append(unspoilt * chances[:-1], unspoilt * chances[-1] + 1 - unspoilt) if self.noise.leak else chances

    def _state_and_flips(self, circuit: elf.Circuit) -> tuple[Any, Sequence[int]]:
        """Return the final state, and the wires that are still to be flipped before they are read."""
        if isinstance(circuit, FoldedCircuit):
            return self._folded_state(circuit), circuit.flipped_last
        return self._final_state(circuit), circuit.measured if circuit.flipped else ()

    def _start(self, wires: Sequence[int], in_one: Sequence[int] = ()) -> Any:
        signs = [(1 - 2 * self.noise.wrong_start(wire)) * (-1 if wire in in_one else 1) for wire in wires]
        return reduce(np.kron, [np.array([1.0, 0, 0, sign]) for sign in (*signs, 1)[: max(len(wires), 2)]])

    def _apply(self, state: Any, block: Block, repeats: int, twirl: bool, rng: np.random.Generator) -> None:
        twirls, width = rng.integers(16, size=(repeats, len(block.places))) * block.twirlable * twirl, _width(state)
        if width <= MOST_TABLED_WIRES:
            _evolve(state, block.matrices, block.places, twirls, _index_tables(width))
            return
        for layer in twirls:
            for matrices, places, choice in zip(block.matrices, block.places, layer):
                pair_first = np.moveaxis(state.reshape((4,) * width), places, (0, 1))  # a view of the state
                pair_first[...] = (matrices[choice] @ pair_first.reshape(16, -1)).reshape(pair_first.shape)

    def _kept(self, key: Any, state: Any) -> Any:
        if len(self._states) * state.nbytes > MOST_KEPT_BYTES:
            self._states.clear()
        self._states[key] = state
        return state

    def _final_state(self, circuit: elf.Circuit) -> Any:
        program = circuit.program
        twirl = circuit.twirled and self.coherent  # a twirl leaves a Pauli channel as it is
        key = program, circuit.layers, circuit.tail
        if not twirl and key in self._states:
            return self._states[key]
        rng, state = np.random.default_rng([circuit.seed, 2]), self._start(circuit.wires)
        for name, repeats in [("head", 1), *(((x, y), n) for x, y, n in circuit.angle_runs()), ("closing", 1)]:
            self._apply(state, self._block(program, name), repeats, twirl, rng)
        return self._kept(key, state)

    def _folded_state(self, circuit: FoldedCircuit) -> Any:
        twirl = circuit.twirled and self.coherent
        key = circuit.program, circuit.trial
        if not twirl and key in self._states:
            return self._states[key]
        rng, state = np.random.default_rng([circuit.seed, 2]), self._start(circuit.wires, circuit.started_in_one)
        block = self._blocks.get(key)
        if block is None:
            passes = circuit.passes()
            if isinstance(circuit, CopyCircuit):
                passes = [Pass(merged(gates)) for gates, _ in passes]
            block = self._compiled(passes, circuit.wires, twirls=16 if twirl else 1)
        if twirl:
            self._blocks[key] = block
        self._apply(state, block, 1, twirl, rng)
        return self._kept(key, state)

    def _block(self, program: Any, name: Any) -> Block:
        if (program, name) not in self._blocks:
            ends = {"head": (*program.opening, *program.forward), "closing": program.closing}
            gates = merged(ends[name] if name in ends else program.layer(*name))
            self._blocks[program, name] = self._compiled([Pass(gates)], program.wires)
        return self._blocks[program, name]

    def _one_qubit_fading(self) -> Any:
        kept = 1 - 4 / 3 * ONE_QUBIT_SHARE * self.noise.error * self.scale
        return np.array([[1], [kept], [kept], [kept]])

    def _one_qubit(self, gate: Gate) -> Any:
        return self._one_qubit_fading() * _transfer_of(gate)

    def _entangler(self, gate: Gate, added: bool) -> Any:
        """Return the matrix of a CNOT and its noise, in each twirl."""
        pair = gate.wires
        scale = self.scale * (self.noise.repeated if added else 1.0)
        if (pair, scale) not in self._channels:
            channel = transfer(*self.noise.kraus(pair, scale))
            self._channels[pair, scale] = SIGNS[:, :, None] * channel * SIGNS[:, None, :] @ CNOT
        return self._channels[pair, scale]

    def _compiled(self, passes: Sequence[Pass], wires: tuple[int, ...], twirls: int = 16) -> Block:
        waiting, steps = {}, []

        def dephase(dephased: Iterable[int], share: float) -> None:
            kept = 1 - 2 * share * self.noise.error * self.scale
            for wire in dephased if share else ():
                waiting[wire] = np.diag([1, kept, kept, 1]) @ waiting.get(wire, NOTHING)

        for gates, added in passes:
            for gate in gates:
                if len(gate.wires) == 1:
                    waiting[gate.wires[0]] = self._one_qubit(gate) @ waiting.get(gate.wires[0], NOTHING)
                    continue
                before = side_by_side(*(waiting.pop(wire, NOTHING) for wire in gate.wires))
                steps.append((self._entangler(gate, added)[:twirls] @ before, [*map(wires.index, gate.wires)], True))
                dephase(beside(gate, wires), self.noise.neighbours)
            for moment in in_moments([gate for gate in gates if len(gate.wires) == 2]) if self.noise.idle else ():
                dephase(set(wires) - wires_of(moment), self.noise.idle)
        for wire, last in waiting.items():
            place, matrices = wires.index(wire), np.broadcast_to(side_by_side(last, NOTHING), (twirls, 16, 16))
            steps.append((matrices, [place, int(place == 0)], False))
        matrices, places, twirlable = zip(*steps) if steps else ((), (), ())
        matrices = np.reshape(matrices, (-1, twirls, 16, 16))
        return Block(matrices, np.array(places, int).reshape(-1, 2), np.array(twirlable, int))


class NoiselessShots(NoisySimulator):
    """Gives each outcome its expected count, rounded up or down by chance. An estimate's error is then its bias."""

    def counts(self, circuit: elf.Circuit, rng: np.random.Generator) -> Any:
        running = np.minimum(np.floor(circuit.shots * np.cumsum(self.chances(circuit)) + rng.random()), circuit.shots)
        return np.diff(running[:-1], prepend=0, append=circuit.shots)
