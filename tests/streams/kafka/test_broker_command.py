"""`pvsentry broker` says what is missing. The tests' own brokers show that it starts."""

import socket

import pytest

from pvsentry.streams.kafka.admin.local_broker import free_port
from support.broker import invoke


def refusal(folder, port, java=None):
    (tools := folder / "bin").mkdir()
    if java:
        (tools / "java").write_text(f"#!/bin/sh\necho 'openjdk version \"{java}\"' >&2\n")
        (tools / "java").chmod(0o755)
    bare = {"PATH": str(tools), "JAVA_HOME": None, "XDG_CACHE_HOME": str(folder)}
    return invoke("broker", "--port", port, "--dir", folder, env=bare, status=2).stderr


@pytest.mark.parametrize(
    ("java", "cure"),
    [(None, "apt install default-jre"), ("11.0.2", "Java 17 or later"), ("21", "install maven")],
)
def test_what_to_install_is_named(tmp_path, java, cure):
    assert cure in refusal(tmp_path, free_port(), java)


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "Choose another --port" in refusal(tmp_path, taken.getsockname()[1], "21")
