"""Which ports `init` scans when none is named."""

import shlex

import click

from lab2mqtt.bus.transport.local_ports import LocalPort, local_ports
from lab2mqtt.bus.transport.port_sharing import holders
from lab2mqtt.cli.ports import full_names

from .existing_devices import ExistingDevices
from .prompts import NONE, ask_until, say


def choose_ports(existing: ExistingDevices, *, asking: bool) -> list[str]:
    """A port of the running bridge counts as free, since that bridge scans it."""
    ports = {str(number): port for number, port in enumerate(local_ports(), 1)}
    say("Serial ports:" if ports else "This machine has no serial ports.")
    free = []
    for number, port in ports.items():
        objection = "" if existing.as_bridge_names(port.names[0]) else _objection(port)
        if objection:
            objection = f"; left out unless {'chosen' if asking else 'named'}: {objection}"
        else:
            free.append(number)
        say(f"  {number}. {port.names[0]} ({port.description}{objection})")

    def parse(answer: str) -> list[str]:
        try:
            words = [each.strip(",") for each in shlex.split(answer) if each != NONE]
        except ValueError as error:
            raise click.UsageError(str(error).lower()) from None
        names = []
        for word in words:
            if "/" in word:
                names.append(word)
            elif set(numbers := word.split(",")) <= ports.keys():
                names += (ports[number].names[0] for number in numbers)
            else:
                raise click.UsageError(f"{word} is no number from the list, path or gateway")
        return full_names(names, "a port")

    default = " ".join(free) or NONE
    question = f"Ports to scan (numbers, paths or socket://HOST:PORT; {NONE} for none)"
    chosen: list[str] = ask_until(question, parse, default) if asking else parse(default)
    return chosen


def _objection(port: LocalPort) -> str:
    if port.is_console:
        return "it is the system's console"
    programs = holders(port.names[0])
    return f"in use by {' and '.join(programs)}" if programs else ""
