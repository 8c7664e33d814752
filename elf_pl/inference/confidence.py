"""Between a half-width and a standard error, and how far off counts must be to overrule what was expected."""

from scipy import special


def normal_quantile(confidence: float) -> float:
    """Return how many standard errors a two-sided normal interval reaches to each side: 1.96 at 95%."""
    return float(special.ndtri((1 + confidence) / 2))


UNLIKELY = 0.01  # the chance of counts as far off, below which what was expected of them is given up
SURPRISE = normal_quantile(1 - UNLIKELY)  # the same in stds
ALARM = 1e-4  # the same for giving up the model
CLEAR = normal_quantile(1 - ALARM)  # stds by which a signal stands clear of the shot noise
