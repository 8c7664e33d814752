"""The planner's constants. ``benchmarks/tune.py`` varies them, on seeds that no benchmark uses."""

from dataclasses import dataclass


@dataclass
class Tuning:
    # Pacing
    climb: float = 4.3  # queries times the std they reach without noise; it only paces budgets and shares sums
    stride: float = 0.06  # log(std) gained in a late round by default: shorter saves queries and takes more rounds
    lean: float = 1.5  # how much longer early strides are: more spares rounds for the end, and risks wrong peaks
    least_stride: float = 0.015  # no round aims lower: smaller overshoots less and needs more top-up rounds
    spare: float = 0.15  # share of max_rounds held back: more converges more often, at longer strides
    last_margin: float = 0.45  # log(std) by which a last round overshoots: more converges more often, and costs more
    # Choosing shots
    power: float = 1.0  # a shot is worth its gain in std ** -power: higher gambles more, lower is more careful
    reach: float = 1.4  # the deepest candidate has q * std this large
    candidates: int = 48  # depths compared in a round: more find better phases, and take longer
    shifted: int = 16  # further candidates with a shifted phase: more even out the cost and coverage over theta
    fantasies: int = 16  # imagined outcomes that a round's later shots are chosen against
    foresight: float = 1.2  # log(std) planned with fantasies in one round; a ladder does the rest
    rung: float = 0.5  # q * std at the top of that ladder: higher is cheaper, and leaves more wrong peaks
    rung_caution: float = 0.5  # how quickly lower rungs, which are cheap, get more shots
    # Checking the model
    audit: float = (
        0.16  # share of a short run's queries spent where the outcome is foreseen, to expose a wrong declared noise
    )
    calibration: float = 0.1  # the same when the noise is learned, where those shots also measure it
    budget_audit: float = 0.02  # the same on a fixed budget, where each check costs precision
    short_run: float = 5000  # queries past which that share falls, as a fault takes about a fixed number to show
    audit_reach: float = 0.2  # q * std of the deepest check: deeper sees fainter noise, and foresees less
    angle_audit: float = 0.35  # share of checks that test the angles and not the noise


TUNING = Tuning()
