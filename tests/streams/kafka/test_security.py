"""TLS and SASL against a real broker that demands them."""

import socket

import pytest
import trustme
from cryptography.hazmat.primitives import serialization

from pvsentry.streams.kafka.admin.local_broker import free_port
from support.broker import Installation, detected, invoke, local_broker

PASSWORD = "open-sesame-42"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """The address, and the variables that get a client in."""
    folder, port, authority = tmp_path_factory.mktemp("secured"), free_port(), trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    trustme.CA().cert_pem.write_to_path(folder / "stranger.pem")
    issued = authority.issue_cert("127.0.0.1")
    key = serialization.load_pem_private_key(issued.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    (folder / "broker.pem").write_bytes(key + issued.cert_chain_pems[0].bytes())
    properties = {
        "listeners": f"SASL_SSL://127.0.0.1:{port},PLAINTEXT://127.0.0.1:{free_port()}",
        "listener.security.protocol.map": "SASL_SSL:SASL_SSL,PLAINTEXT:PLAINTEXT,"
        "CONTROLLER:PLAINTEXT",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "broker.pem",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": "org.apache.kafka.common.security.plain."
        f'PlainLoginModule required user_plant="{PASSWORD}";',
    }
    with local_broker(folder, port, properties) as local:
        yield local


@pytest.fixture
def login(secured, monkeypatch):
    monkeypatch.setenv("PVSENTRY_KAFKA_CA_FILE", str(secured.folder / "ca.pem"))
    monkeypatch.setenv("PVSENTRY_KAFKA_USERNAME", "plant")
    monkeypatch.setenv("PVSENTRY_KAFKA_PASSWORD", PASSWORD)


def test_the_commands_work_over_tls_and_sasl(secured, login, drifting, tmp_path):
    with Installation(secured.address, tmp_path) as installation:
        installation.run("publish", drifting, "--site=north", "--partitions=1")
        worker = installation.worker("--baseline=4s")
        installation.settle()
        assert installation.incidents() == detected(drifting, "--site=north", "--baseline=4s")
        installation.run("replay", "--site=north", "--unit=drifting", "--verify")
        installation.run("send", "--site=north", "--set=grid.voltage_band=0.2")
        installation.stop(worker)
        assert PASSWORD not in worker.log.read_text()


def test_the_secrets_may_be_in_files(secured, tmp_path):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    (tmp_path / "kafka.toml").write_text(
        f"ca_file = '{secured.folder / 'ca.pem'}'\nusername = 'plant'\n"
        f"password_file = '{tmp_path / 'password'}'\n"
    )
    result = invoke("status", "--broker", secured.address, "--security", tmp_path / "kafka.toml")
    assert result.stdout == "No streams.\n"


@pytest.mark.parametrize("command", ["status", "worker"])
def test_a_wrong_password_is_refused_and_not_shown(secured, login, command):
    wrong = {"PVSENTRY_KAFKA_PASSWORD": "close-sesame"}
    said = invoke(command, "--broker", secured.address, status=2, env=wrong).output
    assert "refused the login of 'plant'" in said
    assert "sesame" not in said


def test_an_unknown_authority_is_refused(secured, login):
    wrong = {"PVSENTRY_KAFKA_CA_FILE": str(secured.folder / "stranger.pem")}
    said = invoke("status", "--broker", secured.address, status=2, env=wrong).stderr
    assert "is not trusted" in said


def test_a_wrong_address_is_named():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        said = invoke("incidents", "--broker", address, "--wait=0s", status=2).stderr
    assert f"No Kafka answers at {address}" in said
    said = invoke("incidents", "--broker", f"plant:{PASSWORD}@{address}/", status=2).stderr
    assert "Write HOST:PORT" in said
    assert PASSWORD not in said


@pytest.mark.parametrize("text", [f"password = {PASSWORD}", f"passwort = '{PASSWORD}'"])
def test_a_faulty_security_file_is_not_quoted(tmp_path, text):
    (tmp_path / "kafka.toml").write_text(text)
    flags = ("--broker", f"127.0.0.1:{free_port()}", "--security", tmp_path / "kafka.toml")
    said = invoke("status", *flags, status=2).stderr
    assert "kafka.toml" in said
    assert PASSWORD not in said
