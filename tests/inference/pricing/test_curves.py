"""Curves of price, against closed forms."""

import math

import numpy as np
import pytest

from elf_pl.inference.pricing.curves import PartCurve, added_up
from elf_pl.inference.pricing.device import Device, severity_likelihood
from elf_pl.inference.pricing.price import Budget
from elf_pl.inference.run.limits import LEAST_SHARE, Need, shares_of
from elf_pl.inference.run.settings import Goal, Limits, checked_settings
from elf_pl.inference.run.standing import Standing
from elf_pl.inference.run.stopping import Course, step_by_another_method
from elf_pl.inference.tuning import TUNING

ONE_STD = Goal(1e-3, math.erf(2**-0.5))
SHOTS = np.geomspace(1, 1e12, 600)


def sampled(variance, shot_price=1.0, floor=0.0):
    return PartCurve(shot_price * (SHOTS - 1), SHOTS - 1, variance / SHOTS + floor, floor, rounds=1)


def alone(part):
    return added_up([part], 0.0, ONE_STD, Limits(), 0.0)


def test_parts_share_a_price_as_in_stratified_sampling():
    curve = added_up([sampled(1.0), sampled(4.0, shot_price=9.0)], 0.0, ONE_STD, Limits(), round_price=50.0)
    assert curve.to(0.01).price == pytest.approx(50 + (1 + 2 * 3) ** 2 * (1 / 0.01) ** 2, rel=0.01)
    assert curve.narrowest_for(Budget(price=curve.to(0.01).price)) == pytest.approx(0.01)
    assert curve.to(100).price == 0


def test_a_step_that_gains_little_is_taken_for_the_one_behind_it():
    plateau = PartCurve(np.array([0, 100, 101.0]), np.zeros(3), np.array([1, 0.99, 0.01]), 0.0, 1)
    steady = PartCurve(np.array([0, 100.0]), np.zeros(2), np.array([1, 0.5]), 0.0, 1)
    assert added_up([steady, plateau], 0.0, ONE_STD, Limits(), 0.0).to(np.sqrt(1.01)).price == pytest.approx(101)


def test_a_run_that_cannot_reach_its_precision_ends_where_a_percent_costs_too_much():
    """With h^2 = floor + 1 / price, a percent of h costs 2 h^2 / (h^2 - floor) percent of the price."""
    end = alone(sampled(1.0, floor=1e-6)).end(precision=1e-5, bill=1.0)
    assert 2 * end.half_width**2 / (end.half_width**2 - 1e-6) == pytest.approx(TUNING.dearest_percent, rel=0.05)


def test_a_run_far_from_its_floor_goes_all_the_way():
    assert alone(sampled(1.0, floor=1e-8)).end(precision=1e-3, bill=1.0).half_width == 1e-3


def test_a_run_at_one_floor_is_told_of_a_method_with_a_lower_one():
    standing = Standing(checked_settings(precision=1e-3), [], 0.011, limit=0.01, narrow_enough=False, rival_peak=False)
    lower, higher = (alone(sampled(1.0, floor=floor**2)) for floor in (1e-4, 0.02))
    step = step_by_another_method([higher, lower], standing, Course(bill=1.0))
    assert step.half_width == 1e-3 and step.price == pytest.approx(1 / (1e-6 - 1e-8), rel=0.01)
    assert step_by_another_method([higher], standing, Course(bill=1.0)) is None


def shares(bill):
    needs = [Need([alone(part)], None, bill) for part in (sampled(1.0), sampled(4.0), sampled(1.0, floor=1.0))]
    return [share.price for share in shares_of(Budget(price=1e6), needs)]


def test_shares_go_with_the_variances_and_none_to_a_floor():
    first, second, third = shares(bill=1.0)
    assert second / first == pytest.approx(4, rel=0.01) and third < 10 and first + second + third == pytest.approx(1e6)


def test_a_floor_that_no_counts_have_shown_does_not_starve_a_run():
    assert shares(bill=0.0)[2] == pytest.approx(LEAST_SHARE * 1e6 / 3, rel=0.01)


def test_parts_that_agree_overrule_the_calibration_and_one_odd_part_does_not():
    def shown(ratio):
        return severity_likelihood(np.log([ratio]), np.ones(1))

    assert Device(stated=True).after([shown(0.2)] * 10).severity == pytest.approx(0.2, rel=0.2)
    assert Device(stated=True).after([shown(1.0)] * 5 + [shown(100)]).severity == pytest.approx(1, rel=0.25)
