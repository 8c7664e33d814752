"""One quick run through each vendor's real client. The longer tests of most are marked slow."""

import math

import pytest

import elf_pl as elf
from tests.helpers import close, pair


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("vendor", ["braket", "google", "ibm", "ionq"])
def test_the_value_is_right_and_the_price_is_the_meters(request, vendor):
    server = request.getfixturevalue(vendor)
    backend = "ionq:qpu.forte-1" if vendor == "ionq" else server.processor() if vendor == "google" else server.backend()
    options = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "max_price": math.inf, "seed": 0}
    result = elf.estimate(pair(), "Z1", 0.03, backend=backend, **options)
    assert close(result, math.cos(1.0), 0.03)
    if vendor == "google":  # which has no meter
        assert result.shots == sum(shots for _, _, shots in server.jobs.values())
    else:
        assert result.price == pytest.approx(server.meter())
