"""Between a half-width and a standard error."""

from scipy import special


def normal_quantile(confidence: float) -> float:
    """Return how many standard errors a two-sided normal interval reaches to each side: 1.96 at 95%."""
    return float(special.ndtri((1 + confidence) / 2))
