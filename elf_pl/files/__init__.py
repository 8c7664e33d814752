"""OpenQASM, Cirq JSON, observable files, and the journal."""
