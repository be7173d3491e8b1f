"""Flags that also come from `GRIDPAB_*` variables, and those of every command with a broker."""

import argparse
import os
from pathlib import Path
from typing import Any

from gridpab.errors import InputError
from gridpab.runtime.broker.connection import DEFAULT_EXCHANGE, Broker, check_word, read_secret

_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


def variable_of(flag: str) -> str:
    return "GRIDPAB_" + flag.removeprefix("--").upper().replace("-", "_")


def add_setting(parser: Any, flag: str, summary: str, **options: Any) -> None:
    """A flag whose default is its variable, unless that is empty."""
    variable = variable_of(flag)
    if (default := options.get("default")) is not None:
        summary += f" (default {default})"
    if os.environ.get(variable):
        # argparse converts a default that is text just as it does a flag's value.
        options |= {"default": os.environ[variable], "required": False}
    parser.add_argument(flag, help=f"{summary} [{variable}]", **options)


def yes_or_no(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise argparse.ArgumentTypeError(f"must be true or false, not {text!r}")
    return text.lower() in _YES


def add_broker_settings(parser: argparse.ArgumentParser, *, area: str | None = None) -> None:
    """`area` is the default of --area, which is otherwise required."""
    group = parser.add_argument_group("broker")
    add_setting(group, "--amqp-url", "amqp:// or amqps:// address of RabbitMQ", metavar="URL")
    add_setting(group, "--area", "the area", metavar="NAME", default=area, required=area is None)
    add_setting(group, "--exchange", "the topic exchange", metavar="NAME", default=DEFAULT_EXCHANGE)
    for flag, summary in (
        ("--amqp-url-file", "a file that holds the URL"),
        ("--amqp-password-file", "a file that holds the password; or GRIDPAB_AMQP_PASSWORD"),
        ("--tls-ca-file", "certificates to trust instead of the system's"),
        ("--tls-cert-file", "the client certificate"),
        ("--tls-key-file", "its key, unless the certificate's file holds it"),
    ):
        add_setting(group, flag, summary, metavar="FILE", type=Path)


def broker_from(arguments: argparse.Namespace) -> Broker:
    check_word("area", arguments.area)
    if bool(arguments.amqp_url) == bool(arguments.amqp_url_file):
        raise InputError.of("amqp-url", "give either --amqp-url or --amqp-url-file")
    return Broker(
        url=arguments.amqp_url or read_secret("amqp-url-file", arguments.amqp_url_file).strip(),
        exchange=arguments.exchange,
        password=os.environ.get("GRIDPAB_AMQP_PASSWORD") or None,
        password_file=arguments.amqp_password_file,
        ca_file=arguments.tls_ca_file,
        cert_file=arguments.tls_cert_file,
        key_file=arguments.tls_key_file,
    )
