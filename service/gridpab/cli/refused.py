"""`gridpab refused`: lists the inputs in the dead letters with their reasons, and resends some."""

import argparse
import json
import sys
from contextlib import closing
from http.client import HTTPConnection, HTTPException

from pydantic import ValidationError

from gridpab.area.settings import SettingsGroup, setting
from gridpab.cli.settings import BrokerSettings, add_flags, read
from gridpab.errors import Fault, InputError
from gridpab.messages import codec
from gridpab.phrases import counted, shortened
from gridpab.runtime.broker.dead_letters import DeadLetter, DeadLetters, dead_letters
from gridpab.runtime.broker.queues import DEFAULT_INSTANCE, Queues
from gridpab.runtime.http import DEFAULT_ADDRESS, parse_address
from gridpab.runtime.redelivery import mark_of
from gridpab.runtime.refusal_log import ROUTE, RefusalList
from gridpab.views.printable import printable

_ID_LENGTH = 12
_MOST_FAULTS = 10
_BROKERS_REASONS = {
    "expired": "it expired in the input queue before the service took it",
    "delivery_limit": "the broker gave up delivering it",
}
_UNKNOWN = "the service has no record of the reason; the message is well formed"

Reasons = dict[str, list[Fault]]


class InstanceSettings(SettingsGroup):
    instance: str = setting(DEFAULT_INSTANCE, "NAME", "whose refused inputs these are")
    http: str = setting(DEFAULT_ADDRESS, "HOST:PORT", "where it serves, to ask it for the reasons")


def configure(parser: argparse.ArgumentParser) -> None:
    for flag, summary in (("--resend", "send these again"), ("--discard", "delete these")):
        parser.add_argument(
            flag, metavar="ID", nargs="+", action="extend", default=[], help=summary
        )
    parser.add_argument("--json", action="store_true", help="list one JSON object a line")
    add_flags(parser, "service", InstanceSettings)
    add_flags(parser, "broker", BrokerSettings)


def run(arguments: argparse.Namespace) -> int:
    link, own = read(BrokerSettings, arguments), read(InstanceSettings, arguments)
    broker, queues = link.broker(), Queues(link.exchange, link.area, own.instance)
    address = parse_address(own.http)
    if both := set(arguments.resend) & set(arguments.discard):
        raise InputError.of("", f"{min(both)} is given to both --resend and --discard")
    with dead_letters(broker, queues) as held:
        by_id: dict[str, list[DeadLetter]] = {}
        for letter in held.letters:
            by_id.setdefault(mark_of(letter.delivery).hex()[:_ID_LENGTH], []).append(letter)
        if arguments.resend or arguments.discard:
            _act(held, by_id, arguments.resend, arguments.discard)
            return 0
    # Only now, so that a reader that is slow or leaves does not hold the queue.
    recorded = _recorded_reasons(address) if by_id else {}
    for name, copies in sorted(by_id.items(), key=lambda each: _time_of(each[1][-1]) or ""):
        faults = recorded.get(name) or _evident_faults(copies[-1])
        print((_as_json if arguments.json else _as_text)(name, copies, faults))
    _note(f"{counted(len(by_id), 'refused input')} in {queues.dead}")
    return 0


def _act(
    held: DeadLetters, by_id: dict[str, list[DeadLetter]], resend: list[str], discard: list[str]
) -> None:
    """In the order given. Copies of one input are sent once."""
    faults = [Fault(name, "is not in the list") for name in resend + discard if name not in by_id]
    for name in resend:
        if name in by_id and (flaw := by_id[name][0].delivery.flaw):
            faults.append(Fault(name, f"cannot be sent again, for {flaw}"))
    if faults:
        raise InputError(faults)
    for name in dict.fromkeys(resend + discard):
        first, *copies = by_id[name]
        (held.resend if name in resend else held.discard)(first)
        for each in copies:
            held.discard(each)
        outcome = "sent again" if name in resend else "discarded"
        print(printable(f"{name}  {first.delivery.routing_key}  {outcome}"), flush=True)


def _recorded_reasons(address: tuple[str, int]) -> Reasons:
    try:
        with closing(HTTPConnection(*address, timeout=10)) as connection:
            connection.request("GET", ROUTE)
            found = RefusalList.model_validate_json(connection.getresponse().read())
    except (OSError, HTTPException, ValidationError):
        place = f"{address[0]}:{address[1]}"
        _note(f"the service gave no reasons at {place} (--http), so only faults of form are shown")
        return {}
    return {
        each.mark[:_ID_LENGTH]: [Fault(fault.field, fault.reason) for fault in each.faults]
        for each in found.refusals
    }


def _evident_faults(letter: DeadLetter) -> list[Fault]:
    """Those that can be told without the service."""
    delivery = letter.delivery
    if reason := _BROKERS_REASONS.get(letter.cause or "") or delivery.flaw:
        return [Fault("", reason)]
    try:
        codec.decode_input(delivery.kind, delivery.body, delivery.content_type)
    except InputError as error:
        return shortened(list(error.faults), _MOST_FAULTS, lambda more: Fault("", more))
    return [Fault("", _UNKNOWN)]


def _time_of(letter: DeadLetter) -> str | None:
    return f"{letter.refused_at:%Y-%m-%dT%H:%M:%SZ}" if letter.refused_at else None


def _as_text(name: str, copies: list[DeadLetter], faults: list[Fault]) -> str:
    last = copies[-1]
    heading = [
        name,
        _time_of(last),
        last.delivery.routing_key,
        f"message {last.delivery.message_id}" if last.delivery.message_id else "",
        f"({len(copies)} times)" if len(copies) > 1 else "",
    ]
    return "\n    ".join(map(printable, ["  ".join(filter(None, heading)), *map(str, faults)]))


def _as_json(name: str, copies: list[DeadLetter], faults: list[Fault]) -> str:
    last = copies[-1]
    line = {
        "id": name,
        "refused_at": _time_of(last),
        "routing_key": last.delivery.routing_key,
        "message_id": last.delivery.message_id,
        "copies": len(copies),
        "faults": [{"field": each.field, "reason": each.reason} for each in faults],
    }
    return json.dumps(line)


def _note(text: str) -> None:
    print(f"gridpab refused: {printable(text)}", file=sys.stderr)
