import socket

import pytest


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch, tmp_path):
    """No test here can reach another host, or touch the user's own cache."""
    resolve, connect = socket.getaddrinfo, socket.socket.connect

    def allow(host):
        if host != "127.0.0.1":
            pytest.fail(f"a test tried to reach {host}")

    monkeypatch.setattr(socket, "getaddrinfo", lambda h, *a, **k: allow(h) or resolve(h, *a, **k))
    monkeypatch.setattr(socket.socket, "connect", lambda s, to: allow(to[0]) or connect(s, to))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("STLIB_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def write(tmp_path):
    def write(text, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return write
