import pytest

from tests.plugins.ionq_server import KEY, Server


@pytest.fixture
def ionq(monkeypatch):
    server = Server()
    monkeypatch.setenv("CIRQ_IONQ_REMOTE_HOST", server.url)
    monkeypatch.setenv("CIRQ_IONQ_API_KEY", KEY)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield server
    server.shutdown()
    server.server_close()
