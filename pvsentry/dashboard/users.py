"""The dashboard's named users. Their file holds a hash of each token, never the token."""

import hashlib
import secrets
import sys
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, StringConstraints, ValidationError, field_validator

from pvsentry.schemas.errors import InputError
from pvsentry.schemas.wire import describe
from pvsentry.streams.files.saving import replace_file

UserRole = Literal["viewer", "operator"]
LONGEST_NAME = 200


class Account(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    role: UserRole
    token_sha256: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{64}$")]


class UserList(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    version: Literal[1] = 1
    users: dict[str, Account] = {}

    @field_validator("users")
    @classmethod
    def _distinct(cls, users: dict[str, Account]) -> dict[str, Account]:
        for name in users:
            if not (0 < len(name) <= LONGEST_NAME and name.isprintable() and name == name.strip()):
                raise ValueError(
                    f"a name needs 1 to {LONGEST_NAME} printable characters, with no space at "
                    "either end"
                )
        if len({account.token_sha256 for account in users.values()}) < len(users):
            raise ValueError("two users have the same token")
        return users


def token_hash(token: str) -> str:
    """Tokens are long and random, so a fast hash with no salt is enough."""
    return hashlib.sha256(token.strip().encode(errors="replace")).hexdigest()


def read_users(path: Path) -> dict[str, Account]:
    try:
        return UserList.model_validate_json(path.read_bytes().removeprefix(b"\xef\xbb\xbf")).users
    except OSError as error:
        problem = f"{error.strerror}"
    except ValidationError as error:
        problem = describe(error)
    raise InputError(f"{path}: {problem}. Give a file that `pvsentry user add` has made.")


def add_user(path: Path, name: str, role: UserRole) -> str:
    """Returns the user's token. A user who exists gets a new one, and loses the old."""
    token = secrets.token_hex(24)
    users = read_users(path) if path.exists() else {}
    _save(path, users | {name: Account(role=role, token_sha256=token_hash(token))})
    return token


def remove_user(path: Path, name: str) -> None:
    users = read_users(path)
    if users.pop(name, None) is None:
        raise InputError(f"{path} has no user {name!r}. `pvsentry user list` shows them.")
    _save(path, users)


def _save(path: Path, users: dict[str, Account]) -> None:
    try:
        text = UserList(users=users).model_dump_json(indent=2)
    except ValidationError as error:
        raise InputError(f"Check the {describe(error)}.") from None
    replace_file(path, f"{text}\n".encode())


class UserDirectory:
    """Follows the file, so that a removed user is out at once."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._seen = self._stamp()
        self._users = read_users(path)

    def find(self, hashed: str) -> tuple[str, UserRole] | None:
        if (stamp := self._stamp()) != self._seen:
            self._seen = stamp
            try:
                self._users = read_users(self._path)
            except InputError as error:  # The lost edit may have been a removal.
                self._users = {}
                print(f"{error} No named user is let in until then.", file=sys.stderr)
        for name, account in self._users.items():
            if secrets.compare_digest(hashed, account.token_sha256):
                return name, account.role
        return None

    def _stamp(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_ctime_ns, found.st_mtime_ns, found.st_size
