"""From logical gates to real ones: reflections, Pauli algebra, lowering and placement."""
