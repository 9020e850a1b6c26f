"""Ed25519 keys in PEM files, as OpenSSL writes them, and signatures made with them."""

import base64
import hashlib
import os
from pathlib import Path
from typing import Literal, Self

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from pvsentry.schemas import incidents
from pvsentry.schemas.errors import InputError


class Signature(incidents.Record):
    version: Literal[1] = 1
    algorithm: Literal["ed25519"] = "ed25519"
    key: str
    """The key's fingerprint. It is a hint for people, and proves nothing."""
    base64: str

    @classmethod
    def of(cls, data: bytes, key: Ed25519PrivateKey) -> Self:
        signed = base64.b64encode(key.sign(data)).decode()
        return cls(key=fingerprint(key.public_key()), base64=signed)


def signature_problem(data: bytes, found: Signature | None, key: Ed25519PublicKey) -> str | None:
    if found is None:
        return "it is not signed"
    try:
        key.verify(base64.b64decode(found.base64), data)
    except (InvalidSignature, ValueError):
        if found.key != fingerprint(key):
            return f"it is signed with the key {found.key[:16]}, not with {fingerprint(key)}"
        return "its signature does not match"
    return None


def fingerprint(key: Ed25519PublicKey) -> str:
    return hashlib.sha256(key.public_bytes_raw()).hexdigest()[:16]


def public_path(private: Path) -> Path:
    return private.with_name(f"{private.name}.pub")


def make_key(path: Path) -> Ed25519PrivateKey:
    """Only its owner can read the file. The public key goes beside it."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    files = [(path, secret, 0o600), (public_path(path), public, 0o644)]
    for target, _, _ in files:
        if os.path.lexists(target):
            raise InputError(f"{target} exists, and a key is never overwritten. Choose another.")
    for target, data, mode in files:
        try:
            with open(os.open(target, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(
                f"{target} cannot be written: {error.strerror}. Choose another."
            ) from None
    return key


def load_private_key(path: Path) -> Ed25519PrivateKey:
    data = _read(path)
    try:
        if isinstance(key := serialization.load_pem_private_key(data, None), Ed25519PrivateKey):
            return key
    except (ValueError, TypeError, UnsupportedAlgorithm):
        pass
    raise InputError(
        f"{path} is no Ed25519 private key in PEM, or it has a password. Make one with "
        "`pvsentry audit keygen`."
    )


def load_public_key(path: Path) -> Ed25519PublicKey:
    data = _read(path)
    try:
        if isinstance(key := serialization.load_pem_public_key(data), Ed25519PublicKey):
            return key
    except (ValueError, UnsupportedAlgorithm):
        pass
    raise InputError(
        f"{path} is no Ed25519 public key in PEM. Give the file beside the private key whose name "
        "ends in .pub."
    )


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(2**16)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the key's path.") from None
