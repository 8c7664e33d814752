import ipaddress
import os
import socket
import uuid
from pathlib import Path
from types import SimpleNamespace

for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ["MPLBACKEND"] = "Agg"

import hypothesis  # noqa: E402
import platformdirs  # noqa: E402
import pytest  # noqa: E402
import tenacity  # noqa: E402

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    """No test may reach a vendor's service, even by mistake."""
    lookup = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in (None, "localhost") and not ipaddress.ip_address(host).is_loopback:
            raise ValueError(f"a test tried to reach {host}")
        return lookup(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(autouse=True)
def _no_waits_between_retries(monkeypatch):
    monkeypatch.setattr(tenacity.nap, "time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setattr("elf_pl.backends.queued.CANCEL_WAITS", (0, 0))


@pytest.fixture(autouse=True)
def data_folder(monkeypatch, tmp_path_factory):
    """A paid run that names no journal gets one in the user's data folder. A test has a folder of its own."""
    folder = tmp_path_factory.getbasetemp() / "data" / uuid.uuid4().hex
    monkeypatch.setenv("XDG_DATA_HOME", str(folder))  # for the processes that it starts
    monkeypatch.setattr(platformdirs, "user_data_path", lambda name, **_: folder / name)
    return folder / "elf-pl"


@pytest.fixture
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are absent")
    return folder
