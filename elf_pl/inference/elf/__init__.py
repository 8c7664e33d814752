"""One P, measured with layers: its posterior, and the choice of its depths, angles and shots."""
