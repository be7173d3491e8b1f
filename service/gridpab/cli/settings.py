"""Gives each declared setting its flag and `GRIDPAB_*` variable, and declares the broker's."""

import argparse
from pathlib import Path
from typing import Any, TypeVar, cast

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from gridpab.area.settings import SettingsGroup, name_of, setting
from gridpab.errors import InputError
from gridpab.runtime.broker.connection import DEFAULT_EXCHANGE, Broker, check_word, read_secret

Group = TypeVar("Group", bound=SettingsGroup)


def variable_of(name: str) -> str:
    """`name` is a flag or a field."""
    return "GRIDPAB_" + name_of(name.removeprefix("--")).upper().replace("-", "_")


class _Variables(BaseSettings):
    model_config = SettingsConfigDict(
        alias_generator=variable_of,
        case_sensitive=True,
        env_ignore_empty=True,
        enable_decoding=False,
    )


def add_flags(parser: argparse.ArgumentParser, title: str, kind: type[SettingsGroup]) -> None:
    group = parser.add_argument_group(title)
    for name, field in kind.model_fields.items():
        if summary := field.description:
            if field.default is not None:
                summary += " (required)" if field.is_required() else f" (default {field.default})"
            bare: dict[str, Any] = {"nargs": "?", "const": True} if field.annotation is bool else {}
            summary = f"{summary} [{variable_of(name)}]".replace("%", "%%")
            flag = f"--{name_of(name)}"
            group.add_argument(flag, dest=name, metavar=field.title, help=summary, **bare)


def read(kind: type[Group], arguments: argparse.Namespace, **fixed: Any) -> Group:
    """Each field comes from `fixed`, else its flag, else its variable, else its default."""
    given = {name: getattr(arguments, name, None) for name in kind.model_fields} | fixed
    with_variables = cast(type[Group], type(kind.__name__, (kind, _Variables), {}))
    return with_variables(**{variable_of(k): v for k, v in given.items() if v is not None})


class BrokerSettings(SettingsGroup):
    amqp_url: str | None = setting(
        None, "URL", "amqp:// or amqps:// address; several, with commas, for a cluster", repr=False
    )
    area: str = setting(..., "NAME", "the area")
    exchange: str = setting(DEFAULT_EXCHANGE, "NAME", "the topic exchange")
    amqp_url_file: Path | None = setting(None, "FILE", "a file that holds the URL")
    # No flag, because every user of a machine can see a command line.
    amqp_password: str | None = Field(None, repr=False)
    amqp_password_file: Path | None = setting(
        None, "FILE", "a file that holds the password; or GRIDPAB_AMQP_PASSWORD"
    )
    tls_ca_file: Path | None = setting(None, "FILE", "certificates to trust, not the system's")
    tls_cert_file: Path | None = setting(None, "FILE", "the client certificate")
    tls_key_file: Path | None = setting(None, "FILE", "its key, unless the certificate has it")

    def broker(self) -> Broker:
        check_word("area", self.area)
        if bool(self.amqp_url) == bool(self.amqp_url_file):
            raise InputError.of("amqp-url", "give either --amqp-url or --amqp-url-file")
        in_file = self.amqp_url_file and read_secret("amqp-url-file", self.amqp_url_file).strip()
        return Broker(
            url=in_file or self.amqp_url or "",
            exchange=self.exchange,
            password=self.amqp_password,
            password_file=self.amqp_password_file,
            ca_file=self.tls_ca_file,
            cert_file=self.tls_cert_file,
            key_file=self.tls_key_file,
        )
