"""The planners' constants. ``benchmarks/tuning/planner.py`` varies them, and ``removal.py`` takes each away.

``elf/planning/pacing.py`` says what a stride is. q is the degree of a circuit's bias, and std that of theta's
posterior.
"""

from dataclasses import dataclass


@dataclass
class Tuning:
    # Pacing
    heisenberg: float = 4.3  # queries times the std they reach without noise; it only paces budgets and shares sums
    stride: float = 0.06  # of a late round by default: shorter saves queries and takes more rounds
    stride_growth: float = 1.5  # how much longer early strides are: more spares rounds, and risks wrong peaks
    least_stride: float = 0.015  # no round aims lower: smaller overshoots less and needs more top-up rounds
    quick_stride: float = 2.6  # factor on the strides of a quick run (see Settings): more saves time, and costs queries
    quick_opening: float = 2.3  # the distance that is left after such a run's first round: less is quicker, and dearer
    spare_rounds: float = 0.6  # of max_rounds held back against bad luck: more converges more often, at longer strides
    spare_share: float = 0.15  # the same, for each round beyond two
    overshoot: float = 0.3  # by which a round aims past the precision when few are left: more saves a round, and costs
    last_margin: float = 0.45  # the same for the very last round
    far_peak_stride: float = 0.1  # of a round that only has far peaks to rule out
    # Candidate circuits
    reach: float = 1.4  # the deepest candidate has q * std this large
    best_reach: float = 0.7  # most candidates lie around this q * std
    depth_limited: float = 0.5  # below this q * std of the best depth, circuits have stopped growing
    candidates: int = 48  # depths compared in a round: more find better phases, and take longer
    shifted: int = 16  # further candidates with a shifted phase: more even out the cost and coverage over theta
    reused: int = 12  # latest circuits that stay candidates once depth has stopped growing
    novelty: float = 0.97  # a circuit not yet run must beat a known one by this much, as it has to be compiled
    shortfall: float = 0.93  # angles are tuned when Chebyshev ones give less than this share of what the depth allows
    # Choosing shots
    particles: int = 1200  # points of the posterior that shots are scored on
    rollouts: int = 16  # imagined outcomes that a round's later shots are chosen against
    quick_particles: int = 128  # the same for a quick run, whose strides are too long to gain from more
    quick_rollouts: int = 8
    foresight: float = 1.2  # the stride that is planned with rollouts in one round; a ladder does the rest
    least_increment: float = 0.02  # weak shots are chosen in increments of at least this stride: larger is quicker
    most_increment: float = 0.08  # and at most this, since an increment changes which shot is best
    near_enough: float = 0.9  # share of its stride at which a round's plan ends
    ladder_reach: float = 0.5  # q * std at the top of the ladder: higher is cheaper, and leaves more wrong peaks
    ladder_caution: float = 0.5  # how quickly its lower depths, which are cheap, get more shots
    ladder_gain: float = 0.3  # share by which one depth may add to the information: less spreads the phases more
    depth_growth: int = 8  # while noise is learned, a round goes at most this many times as deep as the last
    # The same on a fixed budget, tuned for the 95th percentile of the error in two and three rounds
    bold_spare: float = 0.4
    bold_foresight: float = 0.8
    bold_reach: float = 0.9
    bold_caution: float = 1.4
    bold_gain: float = 0.1
    # Allocated rounds, under gate noise or a tariff: see pricing/allocation.py
    allocated_particles: int = 600  # points of the posterior that give the covariance of the signals
    allocated_stride: float = 0.35  # of a late round: shorter saves shots and takes more rounds
    allocated_growth: float = 0.45  # how much longer early strides are
    resolution: float = 0.05  # over the layer error; the floor takes no signal as known better, for the shots it needs
    allocated_foresight: float = 2.2  # the longest stride that is planned without a ladder while circuits still grow
    allocated_ladder_gain: float = 1.5  # as ladder_gain, where each circuit has a price
    allocated_increment: float = 0.35  # share that one adds to what is known of its signal: smaller mixes better
    allocated_aim: float = 0.97  # share of the precision that a closing round aims for: lower saves rounds, and costs
    dear_round_aim: float = 0.8  # the same where the round's fixed price is all of its cost, or it is the last
    balance: float = 0.7  # a round spends at least this times its fixed price on shots: more saves rounds
    finish: float = 2.5  # and up to this times, if that reaches the precision
    allocated_audit: float = 0.035  # share of a round's price that checks the noise; as much again checks the angles
    tolerated_rivals: float = 1e-4  # mass that a round aims to leave in far peaks
    near_floor: float = 1.12  # a run that cannot reach its precision ends within this factor of the floor
    floor_in_sight: float = 2.0  # a run may stop short of its precision only within this factor of the floor
    dearest_percent: float = 5.0  # that it pays there, of its bill, for an interval that is 1% narrower
    worth_of_reaching: float = 1.5  # and the factor on the bill that it pays besides, to reach the precision
    round_growth: float = 5.0  # while noise is learned, a round may cost so many times the bill: more saves rounds
    twirl_share: float = 0.15  # of the shot noise, that the scatter of twirls may add where circuits are free
    twirl_shots: int = 16  # the least for one twirl: fewer average better, and are more circuits
    # Checking the model
    audit: float = 0.16  # share of a short run's queries spent where the outcome is foreseen, to expose wrong noise
    calibration: float = 0.1  # the same when the noise is learned, where those shots also measure it
    budget_audit: float = 0.02  # the same on a fixed budget, where each check costs precision
    short_run: float = 5000  # queries past which that share falls, as a fault takes about a fixed number to show
    audit_decline: float = 0.3  # the power of the queries with which it falls
    audit_reach: float = 0.2  # q * std of the deepest check: deeper sees fainter noise, and foresees less
    angle_audit: float = 0.35  # share of checks that test the angles and not the noise
    spam_audit: float = 0.4  # share of noise checks that go after SPAM alone, when it is learned
    # Sums
    pilot_share: float = 0.005  # of the expected cost that a pilot gets: more decides better, and may be wasted
    pilot_shots: int = 6  # the least that a pilot gives each group
    most_pilot_shots: int = 180  # and the most
    many_units: int = 150  # a sum of more units takes longer strides, which saves minutes for 5% more queries
    most_sum_factor: float = 2.5  # how much longer
    elf_handicap: float = 1.5  # a posterior's variance counts its far peaks, so a unit costs more in a sum than alone


TUNING = Tuning()
