"""Settings, read from the environment as EPIMAP_<NAME>. docs/settings.md lists them."""

import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr
from pydantic_settings import NoDecode

from epimap.limits import Limits
from epimap.reading.fields import PositiveCount, choice, refusal
from epimap_workers.store import Quota

LogLevel = Literal["debug", "info", "warning", "error"]
_URL_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "epimap"


def _read_keys(value: object) -> object:
    if not isinstance(value, str):
        return value
    keys = [key.strip() for key in value.split(",") if key.strip()]
    if not keys or not all(re.fullmatch(r"[!-~]+", key) for key in keys):
        raise refusal("must be keys with commas between them, each in ASCII and with no spaces.")
    return keys


def _list_of(pattern: str, form: str) -> BeforeValidator:
    """For words with commas between them, where case and a final dot or slash make no odds."""

    def read(value: object) -> object:
        if not isinstance(value, str):
            return value
        words = [x.strip().lower().rstrip("./") for x in value.split(",") if x.strip()]
        if not all(re.fullmatch(pattern, word) for word in words):
            raise refusal(f"must be {form}, with commas between them.")
        return words

    return BeforeValidator(read)


def _check_prefix(text: str) -> str:
    prefix = f"/{text.strip('/')}".removesuffix("/")
    if len(prefix) > 200 or not re.fullmatch(r"(/(?!\.+(/|$))[A-Za-z0-9._~@-]+)*", prefix):
        raise refusal(
            "must be a path such as /epimap, of up to 200 letters, digits and / . _ ~ @ -."
        )
    return prefix


def _check_url(url: SecretStr) -> SecretStr:
    with suppress(ValueError):
        parts = urlsplit(text := url.get_secret_value())
        options = {name for name, _ in parse_qsl(parts.query, strict_parsing=True)}
        if (
            re.fullmatch(r"rediss?://[^\s#]+", text)
            and re.fullmatch(r"(/[0-9]*)?", parts.path)
            and parts.hostname
            and parts.hostname.encode("idna")
            and parts.port != 0
            and options <= (_URL_OPTIONS if parts.scheme == "rediss" else set())
        ):
            return url
    raise refusal(
        "must look like redis://:PASSWORD@HOST:6379/0, or rediss:// for TLS. "
        "Percent-encode any of / ? # @ [ ] in the password."
    )


_HOSTS = _list_of(
    r"[a-z0-9_.-]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", "names such as lab.example, with no port"
)
_ORIGINS = _list_of(
    r"\*|[a-z][a-z0-9+.-]*://[a-z0-9_.:\[\]-]+", "origins such as https://lab.example, with no path"
)


class Settings(Limits):
    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: Annotated[SecretStr, AfterValidator(_check_url)] | None = None
    api_keys: Annotated[tuple[SecretStr, ...], NoDecode, BeforeValidator(_read_keys)] = ()
    allow_open: bool = False
    allowed_hosts: Annotated[tuple[str, ...], NoDecode, _HOSTS] = ()
    cors_origins: Annotated[tuple[str, ...], NoDecode, _ORIGINS] = ()
    root_path: Annotated[str, AfterValidator(_check_prefix)] = ""
    log_level: Annotated[LogLevel, choice(LogLevel)] = "info"
    job_ttl_seconds: PositiveCount = Field(7 * 24 * 3600, le=10**10)
    max_body_bytes: PositiveCount = 2**20
    max_backlog: PositiveCount = 100
    max_queued_jobs: PositiveCount = 256
    max_stored_bytes: PositiveCount = 16 * 2**30

    @property
    def quota(self) -> Quota:
        return Quota(self.max_queued_jobs, self.max_stored_bytes)

    @property
    def secrets(self) -> list[str]:
        """What must never reach a log."""
        found = [key.get_secret_value() for key in self.api_keys]
        if self.redis_url and (password := urlsplit(self.redis_url.get_secret_value()).password):
            found += [password, unquote(password)]
        return found
