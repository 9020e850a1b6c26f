"""A source's secrets and certificates, from files or the environment."""

import os
import ssl
from pathlib import Path

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.sources import SourceConfig


def read_secret(config: SourceConfig, path: Path | None, variable: str) -> str | None:
    if path is None:
        return os.environ.get(variable, "").strip() or None
    try:
        secret = path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"{config.name}: {path}: {error.strerror}. Check the path.") from None
    if not secret:
        raise InputError(f"{config.name}: {path} is empty. Put the secret in it.")
    return secret


def tls_context(config: SourceConfig, purpose: ssl.Purpose) -> ssl.SSLContext:
    path = config.ca_file
    try:
        context = ssl.create_default_context(purpose, cafile=path)
        if path := config.cert_file:
            context.load_cert_chain(path, config.key_file, password="")
    except ssl.SSLError:
        raise InputError(
            f"{config.name}: {path} cannot be used. Give certificates, and a key that matches and "
            "has no password, in PEM format."
        ) from None
    except OSError as error:
        raise InputError(f"{config.name}: {path}: {error.strerror}. Check the paths.") from None
    return context
