"""Write h2.qasm and h2.txt: the ground state and Hamiltonian of H2 (STO-3G, 1.4 Bohr, Jordan-Wigner)."""

from pathlib import Path

import numpy as np
import pennylane as qml

HERE = Path(__file__).parent

hamiltonian, _ = qml.qchem.molecular_hamiltonian(qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]])))
lines = [
    f"{weight.real:.12f} [{' '.join(f'{letter}{wire}' for wire, letter in sorted(word.items()))}]"
    for word, weight in hamiltonian.pauli_rep.items()
]
(HERE / "h2.txt").write_text("QubitOperator:\n" + " +\n".join(lines) + "\n")

# The ground state mixes only |1100> and |0011>.
ground = np.linalg.eigh(qml.matrix(hamiltonian, wire_order=range(4)).real)[1][:, 0]
(HERE / "h2.qasm").write_text(f"""\
// The ground state of H2: cos(t/2)|1100> + sin(t/2)|0011>. Written by make_h2.py.
OPENQASM 2.0;
include "qelib1.inc";
qreg q[4];
ry({2 * np.arctan(ground[0b0011] / ground[0b1100]):.12f}) q[2];
cx q[2],q[3];
cx q[2],q[0];
x q[0];
cx q[0],q[1];
""")
