"""Shots that test the model.

The shots that teach most about theta are fair coins to the model, so they say little about whether it is right.
These are the opposite: the model foresees their outcome, and a fault would change it.
"""

import numpy as np
from scipy import special

from elf_pl._checks import Floats
from elf_pl.inference.elf.model.posterior import Posterior
from elf_pl.inference.experiment import Design
from elf_pl.inference.pricing.cost_model import DesignSpace, least_layers
from elf_pl.inference.tuning import TUNING

DEPTHS = 24  # Chebyshev depths tried for one probe
REPEATED, REPEATED_LAYERS = 24, 16  # random layers tried for one probe of the angles, and how often one may repeat
OVER_ROTATIONS = (0.97, 1.03)  # the faults that such a probe is chosen to show
SPAM_FAULT = 0.98  # the loss of SPAM fidelity that a probe of the noise is chosen to show
NEAR_ZERO = 0.1  # posterior mass near theta = pi/2 above which quarter turns are offered
MOST_FORESEEN = 0.9998  # no foreseen signal is taken as larger, which keeps the evidence finite
NODES = np.array([0.02, 0.1, 0.25, 0.42, 0.58, 0.75, 0.9, 0.98])  # quantiles that stand for the posterior


def quarter_turns(posterior: Posterior, depths: list[int]) -> list[Design]:
    """Return AF designs whose bias is +-1 at theta = pi/2, for the depths at which theta may be that close to it.

    Every Chebyshev bias is 0 there, so with those alone a value of 0 looks just like a dead device.
    """
    reach = 0.5 / (2 * np.array(depths) + 1)
    near = posterior.marginal.cdf(np.pi / 2 + reach) - posterior.marginal.cdf(np.pi / 2 - reach)
    return [Design("af", n, (np.pi / 4, np.pi / 4)) for n, mass in zip(depths, near) if n and mass > NEAR_ZERO]


def _evidence(faulty: Floats, foreseen: Floats) -> Floats:
    """Return the expected nats from one shot, if its signal is ``faulty`` and the model's is ``foreseen``."""
    foreseen = np.clip(foreseen, -MOST_FORESEEN, MOST_FORESEEN)
    return (special.rel_entr(1 + faulty, 1 + foreseen) + special.rel_entr(1 - faulty, 1 - foreseen)) / 2


def _signals(posterior: Posterior, designs: list[Design]) -> Floats:
    theta = posterior.marginal.quantile(NODES)
    fidelity = posterior.fidelity(np.array([design.layers for design in designs])) @ posterior.noise_weights()
    return np.clip(np.array([design.bias(theta).mean() for design in designs]) * fidelity, -1, 1)


def probe(
    posterior: Posterior,
    space: DesignSpace,
    most_layers: int,
    rng: np.random.Generator,
    angle_share: float | None = None,
) -> Design:
    """Return a design whose outcome can be foreseen. With the chance ``angle_share`` it tests angles, not noise."""
    angle_share = TUNING.angle_audit if angle_share is None else angle_share
    foreseeable = max(space.layers_for(TUNING.audit_reach / posterior.marginal.std), 1)
    deepest = min(foreseeable, most_layers)
    if space.engineer and deepest > 1 and rng.random() < angle_share:
        return angle_probe(posterior, space.scheme, deepest, rng)
    spam_alone = posterior.learning and rng.random() < TUNING.spam_audit
    further_layer_error = 0.0 if spam_alone else 0.5 / max(deepest, 1)
    return noise_probe(posterior, space.scheme, deepest, further_layer_error, space.engineer, rng)


def noise_probe(
    posterior: Posterior, scheme: str, deepest: int, fading: float, engineer: bool, rng: np.random.Generator
) -> Design:
    """Return the design that shows most, for its cost, of 2% more SPAM error and ``fading`` more error a layer."""
    spread_evenly_in_log = (deepest + 2) ** rng.random(DEPTHS) - 1
    depths = np.unique(spread_evenly_in_log.astype(int).clip(least_layers(scheme), deepest)).tolist()
    designs = [Design(scheme, layers) for layers in depths]
    if engineer and scheme == "af":
        designs += quarter_turns(posterior, depths)
    layers, signals = np.array([design.layers for design in designs]), _signals(posterior, designs)
    worth = _evidence(signals * SPAM_FAULT * np.exp(-fading * layers), signals) / (2 * layers + 1)
    return designs[int(np.argmax(worth))]


def angle_probe(posterior: Posterior, scheme: str, deepest: int, rng: np.random.Generator) -> Design:
    """Return one layer, repeated, that shows an error in the angles.

    At Chebyshev angles such an error only shifts the apparent theta, so they can never reveal it.
    """
    layers = min(deepest, REPEATED_LAYERS)
    designs = [Design(scheme, layers, tuple(pair) * layers) for pair in rng.uniform(0, np.pi, (REPEATED, 2)).tolist()]
    signals = _signals(posterior, designs)
    evidence = []
    for scale in OVER_ROTATIONS:
        faulty = [design._replace(tail=tuple(scale * angle for angle in design.tail)) for design in designs]
        evidence.append(_evidence(_signals(posterior, faulty), signals))
    return designs[int(np.argmax(np.min(evidence, axis=0)))]
