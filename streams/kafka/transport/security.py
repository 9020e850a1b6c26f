"""TLS and SASL settings. They come from a file or the environment, never from a flag."""

import os
import ssl
import tomllib
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, SecretStr, ValidationError

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.wire import describe

ENVIRONMENT = "PVSENTRY_KAFKA_"


class Security(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    tls: bool = False
    """Implied by `ca_file` and `cert_file`."""
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: SecretStr | None = None
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None

    def client_options(self) -> dict[str, Any]:
        """Arguments that kafka-python and aiokafka both take."""
        options: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
        if self.tls or self.ca_file or self.cert_file:
            options = {"security_protocol": "SSL", "ssl_context": self._context()}
        if self.username or self.password or self.password_file:
            if not self.username or not (self.password or self.password_file):
                raise InputError(
                    f"SASL needs both {ENVIRONMENT}USERNAME and {ENVIRONMENT}PASSWORD, or the "
                    "same in the --security file."
                )
            options |= {
                "security_protocol": f"SASL_{options['security_protocol']}",
                "sasl_mechanism": self.mechanism,
                "sasl_plain_username": self.username,
                "sasl_plain_password": self._password(),
            }
        return options

    def _context(self) -> ssl.SSLContext:
        path = self.ca_file
        try:
            context = ssl.create_default_context(cafile=path)
            if path := self.cert_file:
                password = self.key_password.get_secret_value() if self.key_password else ""
                context.load_cert_chain(path, self.key_file, password)
        except OSError as error:
            raise InputError(
                f"{path} cannot be used for TLS: {error.strerror}. Give PEM files, and a key's "
                "password if it has one."
            ) from None
        return context

    def _password(self) -> str:
        if self.password:
            return self.password.get_secret_value()
        assert self.password_file
        return _read(self.password_file).rstrip("\r\n")


def load_security(path: Path | str | None = None) -> Security:
    """Reads a TOML file. A variable such as PVSENTRY_KAFKA_PASSWORD wins over its key."""
    table: dict[str, Any] = {}
    if path:
        try:
            table = tomllib.loads(_read(Path(path)))
        except tomllib.TOMLDecodeError:  # Its message could quote a secret.
            raise InputError(
                f'{path} is not valid TOML. Write lines like username = "a".'
            ) from None
    for key in Security.model_fields:
        if value := os.environ.get(ENVIRONMENT + key.upper()):
            table[key] = value
    try:
        return Security.model_validate(table)
    except ValidationError as error:
        raise InputError(
            f"{path or ENVIRONMENT + '*'}: {describe(error)}. The settings are "
            f"{', '.join(Security.model_fields)}."
        ) from None


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8. Save it as UTF-8.") from None
