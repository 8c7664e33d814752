"""ZZ gates: whether a batch sends them, how its rounds measure their angles, and what that adds to its results."""
