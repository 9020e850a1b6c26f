"""What earlier runs have given to the streams, so that each change is sent once."""

import hashlib
import json
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from pvsentry.schemas.config import Config
from pvsentry.schemas.errors import InputError
from pvsentry.schemas.wire import describe

FILE_NAME = "applied.json"


class Applied(BaseModel):
    version: Literal[1] = 1
    settings: str | None = None
    model: str | None = None
    """Digests."""
    history: list[str] = []
    """The names of the files and folders that were published whole."""
    live: bool = False
    """Whether a collector has run, after which earlier rows would be late."""

    @classmethod
    def load(cls, folder: Path) -> "Applied":
        path = folder / FILE_NAME
        try:
            return cls.model_validate_json(path.read_bytes())
        except FileNotFoundError:
            return cls()
        except ValidationError as error:
            raise InputError(
                f"{path}: {describe(error)}. Upgrade pvsentry, or delete the file to have the "
                "settings and the model sent again."
            ) from None

    def save(self, folder: Path) -> None:
        draft = folder / f"{FILE_NAME}.part"
        draft.write_text(self.model_dump_json(indent=1))
        draft.replace(folder / FILE_NAME)


def settings_digest(config: Config) -> str:
    """Defaults are left out, so that an upgrade is no change."""
    own = config.model_dump(mode="json", include={"settings", "units"}, exclude_defaults=True)
    return hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()


def model_digest(path: Path | None) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest() if path else None
    except OSError as error:
        raise InputError(f"The model {path}: {error.strerror}. Check the path.") from None
