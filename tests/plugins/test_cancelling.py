"""A request to cancel is no promise. A job costs nothing only once its service says that it ended without running."""

from types import SimpleNamespace

import pytest
from cirq_google.cloud.quantum import ExecutionStatus
from elf_pl_google import GoogleBackend

import elf_pl as elf
from tests.helpers import pair

OPTIONS = {"twirl": False, "noise": elf.Noise(), "max_layers": 2, "max_rounds": 1, "max_price": 200, "seed": 0}


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.slow
@pytest.mark.parametrize("vendor", ["braket", "ibm", "ionq"])
@pytest.mark.parametrize(("at_once", "queue"), [(True, 99), (False, 99), (False, 2)], ids=["cancelled", "open", "ran"])
def test_an_interrupted_run_counts_a_job_that_may_still_run(request, vendor, at_once, queue):
    server = request.getfixturevalue(vendor)
    server.cancels_at_once, server.queue = at_once, queue
    backend = elf.get_backend("ionq:qpu.forte-1") if vendor == "ionq" else elf.get_backend(server.backend())
    backend.collect = interrupt
    with pytest.raises(elf.Interrupted) as caught, pytest.warns(UserWarning):
        elf.estimate(pair(), "Z1", 0.05, backend=backend, **OPTIONS)
    result = caught.value.result
    if vendor == "ionq" and queue == 99 and not at_once:  # no bill has shown how the minimum is charged
        assert server.meter() < result.price <= OPTIONS["max_price"]
    else:
        assert result.price == pytest.approx(server.meter()) and (result.price == 0) == at_once
    assert ("not yet cancelled" in str(result.warnings)) == (queue == 99 and not at_once)


def test_googles_job_has_not_ended_while_it_is_being_cancelled(google):
    backend = GoogleBackend(google.processor())
    jobs = {state.name: SimpleNamespace(execution_status=lambda state=state: state) for state in ExecutionStatus.State}
    assert {name for name, job in jobs.items() if backend.ended(job)} == {"SUCCESS", "FAILURE", "CANCELLED"}
