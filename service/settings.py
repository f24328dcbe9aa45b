"""Settings, from environment variables that start with CATBOND_."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_data_path
from pydantic import BeforeValidator, ByteSize, Field
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _sponsors_by_key(text: Any) -> Any:
    """Parse "sponsor:key,sponsor:key" into a mapping from each key to its sponsor."""
    if not isinstance(text, str):
        return text
    sponsors: dict[str, str] = {}
    for place, entry in enumerate(text.split(","), start=1):
        # The messages give a place and not the entry, which holds a secret.
        found = re.fullmatch(r"([\w.-]{1,64}):([!-~]+)", entry.strip(), re.ASCII)
        if not found:
            raise ValueError(
                f"Write entry {place} as sponsor:key. A sponsor's name has letters, digits, dots, "
                "dashes and underscores; a key is ASCII with no spaces or commas."
            )
        if sponsors.setdefault(found[2], found[1]) != found[1]:
            raise ValueError(f"Entry {place} repeats another sponsor's key: give each its own.")
    return sponsors


def _check_redis_url(url: Any) -> Any:
    if isinstance(url, str):
        from redis.connection import parse_url

        try:
            parse_url(url)
        except ValueError:
            raise ValueError("Give a URL such as redis://:password@host:6379/0.") from None
    return url


def _path_prefix(text: Any) -> Any:
    """A prefix with a slash before it and none after. It goes into pages, so it must be plain."""
    prefix = f"/{text.strip('/')}".rstrip("/")
    if not re.fullmatch(r"(/(?!\.+(/|$))[\w.~-]+)*", prefix, re.ASCII):
        raise ValueError("Give a path such as /catbond, of letters, digits, dots and dashes.")
    return prefix


class Settings(BaseSettings):
    """The service's settings, each of which is described in docs/deployment.md."""

    model_config = SettingsConfigDict(env_prefix="CATBOND_", env_ignore_empty=True, frozen=True)

    data_dir: Path = Field(default_factory=lambda: user_data_path("catbond", appauthor=False))
    redis_url: Annotated[str | None, BeforeValidator(_check_redis_url)] = Field(None, repr=False)
    api_keys: Annotated[dict[str, str], NoDecode, BeforeValidator(_sponsors_by_key)] = Field(
        default_factory=dict, repr=False
    )
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None
    kernels: Literal["native", "portable"] = "native"
    result_ttl_seconds: Annotated[int, Field(ge=1, le=10**9)] = 7 * 24 * 3600
    max_queued_jobs: Annotated[int, Field(ge=1)] = 1000
    max_job_seconds: Annotated[float, Field(gt=0, le=1e9)] | None = None
    max_job_bytes: Annotated[ByteSize, Field(ge=1)] | None = None
    max_stored_bytes: Annotated[ByteSize, Field(ge=1)] | None = None
    root_path: Annotated[str, BeforeValidator(_path_prefix)] = ""
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)
    ] = "info"
