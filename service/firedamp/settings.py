"""Every setting of the service, read from ``FIREDAMP_*`` environment variables."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from firedamp import database_url
from firedamp.addresses import mail_address

_SERVER = re.compile(r"(\[[^\]]+\]|[^:@\[]*)(:[0-9]{1,5})?")


class SettingsError(Exception):
    """A setting that this command needs is missing or cannot be used."""


class Settings(BaseSettings):
    """Each field is described in docs/settings.md."""

    model_config = SettingsConfigDict(env_prefix="FIREDAMP_", env_ignore_empty=True, hide_input_in_errors=True)

    database_url: str = Field("", repr=False)
    database_pool_size: int = Field(10, ge=2)
    database_timeout_s: float = Field(60, gt=0)
    compress_after_days: float = Field(35, ge=0, le=36_500)

    kafka_bootstrap: str = ""
    kafka_topic: str = Field("firedamp.readings", pattern=r"^[A-Za-z0-9._-]{1,180}$")
    kafka_group: str = "firedamp"
    kafka_partitions: int = Field(6, ge=1)
    kafka_replication: int | None = Field(None, ge=1)
    kafka_retention_days: float = Field(30, gt=0)
    kafka_compression: Literal["lz4", "gzip", "snappy", "zstd", "none"] = "lz4"
    kafka_timeout_s: float = Field(5, gt=0)
    kafka_session_timeout_s: float = Field(15, gt=0)
    kafka_discovery_s: float = Field(3, gt=0)
    kafka_security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] = "SCRAM-SHA-512"
    kafka_sasl_username: str | None = None
    kafka_sasl_password: str | None = Field(None, repr=False)
    kafka_oauth_token_url: str = Field("", pattern=r"^(https?://\S+)?$")
    kafka_oauth_client_id: str = ""
    kafka_oauth_client_secret: str = Field("", repr=False)
    kafka_oauth_scope: str = ""
    kafka_oauth_token_command: str = Field("", repr=False)
    kafka_oauth_token_file: Path | None = None
    kafka_oauth_extensions: str = Field("", pattern=r"^([A-Za-z]+=[^,\s]+(,[A-Za-z]+=[^,\s]+)*)?$")
    kafka_ssl_ca_file: Path | None = None
    kafka_ssl_cert_file: Path | None = None
    kafka_ssl_key_file: Path | None = None
    kafka_ssl_key_password: str | None = Field(None, repr=False)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    rate_limit: float = Field(200, ge=0)
    outage_grace_s: float = Field(86_400, ge=0, allow_inf_nan=False)
    busy_wait_s: float = Field(30, ge=0, allow_inf_nan=False)
    health_port: int | None = Field(None, ge=0, le=65535)
    worker_clock_s: float = Field(300, gt=0)
    stall_s: float = Field(30, gt=0)
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    webhook_url: str | None = Field(None, repr=False)
    webhook_secret: str | None = Field(None, repr=False)

    smtp_host: str | None = Field(None, pattern=r"^([A-Za-z0-9._-]+|[0-9A-Fa-f:]+)$")
    smtp_port: int | None = Field(None, ge=1, le=65535)
    smtp_security: Literal["starttls", "tls", "none"] = "starttls"
    smtp_username: str | None = None
    smtp_password: str | None = Field(None, repr=False)
    smtp_ca_file: Path | None = None
    smtp_from: Annotated[str, AfterValidator(mail_address)] | None = None
    mail_gather_s: float = Field(60, ge=0, le=180)
    dashboard_url: str | None = Field(None, pattern=r"^https?://\S+$")

    url: str = "http://127.0.0.1:8000"
    api_key: str | None = Field(None, repr=False)

    @field_validator("log_level", "smtp_security", "kafka_compression", mode="before")
    @classmethod
    def _any_case(cls, level: object) -> object:
        return level.lower() if isinstance(level, str) else level

    @field_validator("database_url")
    @classmethod
    def _postgres_only(cls, url: str) -> str:
        scheme, _, rest = url.partition("://")
        if url and scheme not in ("postgresql", "postgres", "postgresql+asyncpg"):
            raise ValueError("must look like postgresql://USER:PASSWORD@HOST:PORT/DATABASE")
        servers = re.split(r"[/?#]", rest)[0].split("@", 1)[-1]
        if not all(_SERVER.fullmatch(server) for server in servers.split(",")):
            raise ValueError("has no valid HOST:PORT; in a password write / as %2F, ? as %3F, # as %23 and @ as %40")
        database_url.parse(url)
        return url and f"postgresql://{rest}"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kafka_sasl_mechanism == "OAUTHBEARER":
            self._check_oauth()
        elif "SASL" in self.kafka_security_protocol and not (self.kafka_sasl_username and self.kafka_sasl_password):
            raise ValueError("SASL needs FIREDAMP_KAFKA_SASL_USERNAME and FIREDAMP_KAFKA_SASL_PASSWORD")
        return self

    def _check_oauth(self) -> None:
        if "SASL" not in self.kafka_security_protocol:
            raise ValueError("OAUTHBEARER needs FIREDAMP_KAFKA_SECURITY_PROTOCOL to be SASL_SSL or SASL_PLAINTEXT")
        sources = self.kafka_oauth_token_url, self.kafka_oauth_token_command.strip(), self.kafka_oauth_token_file
        if sum(map(bool, sources)) != 1:
            raise ValueError(
                "OAUTHBEARER needs exactly one of FIREDAMP_KAFKA_OAUTH_TOKEN_URL, FIREDAMP_KAFKA_OAUTH_TOKEN_COMMAND "
                "and FIREDAMP_KAFKA_OAUTH_TOKEN_FILE"
            )
        if self.kafka_oauth_token_url and not (self.kafka_oauth_client_id and self.kafka_oauth_client_secret):
            raise ValueError("a token URL needs FIREDAMP_KAFKA_OAUTH_CLIENT_ID and FIREDAMP_KAFKA_OAUTH_CLIENT_SECRET")

    def require(self, *names: str) -> None:
        """Fail at the start, rather than retry for ever, when a server has not been named."""
        if missing := [f"FIREDAMP_{name.upper()}" for name in names if not getattr(self, name)]:
            raise SettingsError(f"set {' and '.join(missing)}")
