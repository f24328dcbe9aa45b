"""What all stored records share: a format version, and ids that sort by time."""

import datetime
import hashlib
import secrets
import time
from typing import Literal, Self

from pydantic import BaseModel, ValidationError

from service.errors import StoreUnavailable


class StoredRecord(BaseModel):
    """A record that is stored as JSON. Its `format` also covers the raw values kept beside it."""

    format: Literal[1] = 1

    def dump(self) -> bytes:
        return self.__pydantic_serializer__.to_json(self)

    @classmethod
    def load(cls, data: bytes | None) -> Self | None:
        """Parse a stored record. None, which a store gives for a missing key, stays None."""
        try:
            return None if data is None else cls.model_validate_json(data)
        except ValidationError:
            raise StoreUnavailable(
                "A stored record has a format that this version of catbond cannot read. Run the "
                "version that wrote it, or a later one."
            ) from None


class Replay(BaseModel):
    """The key of the entry that an Idempotency-Key makes, and the hash of what was sent with it."""

    key: str
    fingerprint: str


def key_of_replay(sponsor: str, collection: str, idempotency_key: str) -> str:
    return f"replay/{digest(sponsor, collection, idempotency_key)}"


def digest(*parts: str) -> str:
    return hashlib.sha256("\0".join(parts).encode()).hexdigest()


def new_id() -> str:
    """32 hexadecimal digits: the time in microseconds, then 72 random bits."""
    return first_id_at(time.time()) + secrets.token_hex(9)


def first_id_at(moment: float) -> str:
    """A string that sorts after the ids made before this Unix time, and before all later ones."""
    return f"{round(moment * 1e6):014x}"


def created_at(record_id: str) -> datetime.datetime:
    """The time at which an id was made, which its first digits hold."""
    epoch = datetime.datetime.fromtimestamp(0, datetime.UTC)
    return epoch + datetime.timedelta(microseconds=int(record_id[:14], 16))
