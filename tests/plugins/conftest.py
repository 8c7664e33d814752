import os

import pytest

from tests.plugins import ionq_server


@pytest.fixture(autouse=True)
def _no_proxy(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture
def ionq(monkeypatch):
    server = ionq_server.Server()
    monkeypatch.setenv("CIRQ_IONQ_REMOTE_HOST", server.url)
    monkeypatch.setenv("CIRQ_IONQ_API_KEY", ionq_server.KEY)
    yield server
    server.stop()


@pytest.fixture
def ibm(monkeypatch):
    from tests.plugins import ibm_server

    server = ibm_server.Server()
    monkeypatch.setenv("IAM_URL", server.url)
    yield server
    server.stop()


@pytest.fixture
def google(monkeypatch):
    """A stream whose server has gone tries again without a pause, and would take a core from all later tests."""
    from cirq_google.engine.stream_manager import StreamManager

    from tests.plugins import google_server

    streams, submit = set(), StreamManager.submit

    def noting_the_stream(stream, *arguments):
        streams.add(stream)
        return submit(stream, *arguments)

    monkeypatch.setattr(StreamManager, "submit", noting_the_stream)
    server = google_server.Server()
    yield server
    for stream in streams:
        stream.stop()
    server.stop()


@pytest.fixture
def braket(monkeypatch):
    from tests.plugins import braket_server

    server = braket_server.Server()
    for name in [name for name in os.environ if name.startswith(("AWS_", "AMZN_", "BRAKET_"))]:
        monkeypatch.delenv(name)
    for name, value in server.environment().items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("boto3.DEFAULT_SESSION", None)
    yield server
    server.stop()
