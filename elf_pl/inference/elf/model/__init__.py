"""What the counts say: the posterior, the noise, intervals, and the check of fit."""
