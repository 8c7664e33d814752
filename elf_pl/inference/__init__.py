"""Statistics. Sees counts alone.

``docs/contributing.md`` has the main words. These are the others:

unit: a part for ELF: one P, or anticommuting words that are joined into one.
group: a part of commuting words that share their shots, plain or folded.
design: a scheme, a number of layers and their angles.
trial: one of folding's kinds of circuit.
subject: what a run estimates: one unit, a sum, or an entry of a distribution.
standing: where an estimate stands between two rounds. The *verdict* is the finding at its end.
policy: decides before each round which units of a sum go to ELF.
origin: names the circuits that some counts came from, so that values can tell what they share.
severity: the device's real errors over those that its calibration, or a typical one, leads us to expect.
curve: the half-width that a problem, or the variance that a part, comes to for each further price.
projection: a point of a curve: a half-width, and the price of getting there.
regret: how bad it is to end at a projection, by its price and its half-width.
stride: how far a round is to lower the logarithm of the error.
allocator: finds a part's best further shots, one *increment* at a time, while a round is planned.
rollout: outcomes that are drawn from the posterior, to see what a planned shot would teach.
ladder: circuits of rising depth in one round, each of which tells the next one's peaks apart.
rival peak: a far value that the posterior has not yet ruled out.
"""
