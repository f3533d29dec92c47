"""`hushrelay init`."""

import argparse
import os
import re
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from hushrelay._bringup.commission.dialogue import prompt
from hushrelay._cli.options import quantity
from hushrelay._config.doubts import TLS_PORT, doubts
from hushrelay._config.fields import Host, topic_level
from hushrelay._config.load import config_in
from hushrelay._config.starter import PASSWORD_FILE, Choices, starter_text
from hushrelay._errors import UserError, describe_invalid
from hushrelay._files.atomic import write_whole
from hushrelay._files.data_sheet import DataSheetTable
from hushrelay._files.tables import Source, suggestion
from hushrelay._relay.model.relay import Load
from hushrelay._rigs.hat.design import CHANNELS
from hushrelay._rigs.kinds import BUILT_IN
from hushrelay._rigs.simulated.factory import data_sheet_of

_Answer = TypeVar("_Answer")
_POPULATION = "cube-12v"
_RIGS = {name: kind.purpose for name, kind in BUILT_IN.items()}
_HATS = [name for name, kind in BUILT_IN.items() if kind.is_hat]
_EARLIER_CIRCUITS = [name for name, kind in BUILT_IN.items() if kind.is_earlier_circuit]
_FOR_RIGS = {"channel": _HATS, "supply": _EARLIER_CIRCUITS, "full-scale": _EARLIER_CIRCUITS}
_LOADS = {
    Load.NONE: "nothing yet, or a small signal",
    Load.RESISTIVE: "a heater or a filament lamp",
    Load.LED: "LED lamps, or anything else with an electronic supply",
    Load.MOTOR: "a fan, pump or shutter",
    Load.TRANSFORMER: "a transformer",
    Load.DC: "anything on direct current",
}
_DRAWN = (
    (24.0, range(1300, 2001), "35 V", "30 mA"),
    (24.0, range(1000, 1300), "35 V", "40 mA"),
    (12.0, range(330, 501), "18 V", "60 mA"),
)
_BROKER = re.compile(r"(?:(mqtts?|tcp|ssl)://)?(\[.+\]|[^:]+|.*:.*:.*)(?::(\d{1,5}))?")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, default=Path("hushrelay.toml"), metavar="FILE", help="a new file; default: %(default)s")
    add("--yes", action="store_true", help="ask nothing, and take the default wherever no flag says otherwise")
    add = parser.add_argument_group("answers, which are then not asked for").add_argument
    add("--node", metavar="NAME", help="this node's name; default: bench")
    add("--relay", metavar="NAME", help="the relay's name; default: lamp")
    add("--rig", metavar="NAME", help=f"what drives its coil: {', '.join(_RIGS)}; default: simulated")
    add("--voltage", metavar="V", help="the data sheet's rated coil voltage")
    add("--resistance", metavar="OHM", help="the data sheet's coil resistance")
    add("--power", metavar="W", help="or else its coil power")
    add("--operate", metavar="MS", help="the data sheet's longest operate time")
    add("--channel", metavar="N", help="for hat: the coil's terminals, as numbered on the board; default: 1")
    add("--supply", metavar="V", help="for pi4 and spidev: the circuit's supply voltage")
    add("--full-scale", metavar="A", help="likewise, the most current that the circuit measures")
    add("--load", metavar="KIND", help=f"what the contacts switch: {', '.join(_LOADS)}; default: none")
    add("--microphone", metavar="NAME", help="a part of its name; default: none")
    add("--broker", metavar="HOST[:PORT]", help="default: 127.0.0.1:1883")
    add("--username", metavar="NAME", help="at the broker; default: none")


class _Interview:
    """Takes each answer from its flag, or else from the user, who may correct a mistake."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self.flags: dict[str, Any] = dict(vars(arguments))
        self.is_silent = arguments.yes

    def ask(self, flag: str, question: str, read: Callable[[str], _Answer], default: str | None = None) -> _Answer:
        given = self.flags.get(flag.replace("-", "_"))
        if given is not None or self.is_silent:
            if given is None and default is None:
                raise UserError(f"this relay needs --{flag}; or leave out --yes, to be asked")
            try:
                return read(str(default if given is None else given))
            except ValueError as error:
                raise UserError(f"--{flag}: {_cause(error)}") from None
        while True:
            answer = _input(f"{question} [{default or 'none'}] " if default is not None else f"{question} ")
            try:
                return read(answer or default or "")
            except ValueError as error:
                print(f"  {_cause(error)}")
                question = question.rpartition("\n")[2]

    def choose(self, flag: str, question: str, meanings: dict[Any, str]) -> str:
        names = [*map(str, meanings)]
        menu = "".join(f"\n  {at}. {name:<12}{meanings[name]}" for at, name in enumerate(names, 1))
        return self.ask(flag, f"{question}{menu}\nWhich one?", lambda answer: _one_of(names, answer), names[0])


def _input(question: str) -> str:
    return prompt(question, "nobody answered, so nothing was written; with --yes, nothing is asked")


def _cause(error: ValueError) -> str:
    return describe_invalid(error) if isinstance(error, ValidationError) else str(error)


def _one_of(names: Sequence[str], answer: str) -> str:
    known = {str(at): name for at, name in enumerate(names, 1)} | {name: name for name in names}
    if answer.lower() not in known:
        raise ValueError(f"expected one of {', '.join(names)}{suggestion(answer, names)}")
    return known[answer.lower()]


def _optional(answer: str) -> str:
    return "" if answer.lower() in ("none", "no", "n") else answer


def _broker(answer: str) -> tuple[str, int, bool]:
    """Its host and port, and whether it wants TLS."""
    found = _BROKER.fullmatch(answer)
    if not found or not 0 < int(found[3] or 1) < 2**16:
        raise ValueError("expected a host, or a host and a port, such as 192.168.1.5:1883")
    tls = found[1] in ("mqtts", "ssl") or found[3] == str(TLS_PORT)
    return TypeAdapter(Host).validate_python(found[2]), int(found[3] or (TLS_PORT if tls else 1883)), tls


def _coil(answer: str) -> dict[str, float]:
    is_power = re.search(r"w(atts?)?\b", answer, re.IGNORECASE)
    return {"power_w": quantity("w")(answer)} if is_power else {"resistance_ohm": quantity("ohm")(answer)}


def _figures(interview: _Interview) -> dict[str, float]:
    ask = interview.ask
    figures = {"voltage_v": ask("voltage", "The coil's rated voltage, such as 12 V?", quantity("v"))}
    if interview.flags["power"] and not interview.flags["resistance"]:
        figures["power_w"] = ask("power", "", quantity("w"))
    else:
        figures |= ask("resistance", "The coil's resistance or its power, such as 400 ohm or 360 mW?", _coil)
    return figures | {"operate_s": ask("operate", "The longest operate time, such as 10 ms?", quantity("s", "ms"))}


def _data_sheet(interview: _Interview) -> DataSheetTable:
    if not interview.is_silent:
        print("Three figures come from the relay's data sheet, which a search for the part number on its case finds.")
    while True:
        try:
            sheet = DataSheetTable.model_validate(_figures(interview))
        except ValidationError as error:
            if interview.is_silent:
                raise UserError(describe_invalid(error)) from None
            print(f"  {describe_invalid(error)}")
        else:
            questions = [] if interview.is_silent else [doubt.question for doubt in sheet.doubts()]
            for question in questions:
                print(f"  {question[0].upper()}{question[1:]}")
            if not questions or _input("Keep these figures? [y/N] ").lower() in ("y", "yes"):
                return sheet
        interview.flags |= dict.fromkeys(("voltage", "resistance", "power", "operate"))


def _circuit(interview: _Interview, sheet: DataSheetTable) -> dict[str, str | float]:
    """These are facts of the user's board, so a default is offered only for a coil that the circuit was drawn for."""
    suited = (values for volts, ohms, *values in _DRAWN if volts == sheet.voltage_v and int(sheet.coil_ohm) in ohms)
    supply, full_scale = next(suited, (None, None))
    question = "The most current that it measures, which is 0.3 V over its shunt?"
    return {
        "supply_v": interview.ask("supply", "The circuit's supply voltage?", quantity("v"), supply),
        "full_scale_a": interview.ask("full-scale", question, quantity("a"), full_scale),
    }


def _choices(interview: _Interview, out: Path) -> Choices:
    ask = interview.ask
    node = ask("node", "A name for this node, such as the room that it is in?", topic_level, "bench")
    relay = ask("relay", "A name for its relay?", topic_level, "lamp")
    rig = interview.choose("rig", "What drives the relay's coil?", _RIGS)
    kind = BUILT_IN[rig]
    options: dict[str, str | float] = {}
    if kind.simulated and not any(interview.flags[flag] for flag in ("voltage", "resistance", "power", "operate")):
        known = data_sheet_of(_POPULATION)
        assert known is not None
        sheet = DataSheetTable(voltage_v=known.rated_v, resistance_ohm=known.resistance_ohm, operate_s=known.operate_s)
        options["population"] = _POPULATION
    else:
        sheet = _data_sheet(interview)
    for flag, rigs in _FOR_RIGS.items():
        if interview.flags[flag.replace("-", "_")] and rig not in rigs:
            raise UserError(f"--{flag} is only for --rig {' or '.join(rigs)}")
    if kind.is_hat:
        channels = [str(number + 1) for number in range(CHANNELS)]
        channel = ask("channel", "The number beside its coil's terminals?", lambda text: _one_of(channels, text), "1")
        options["channel"] = int(channel)
    elif kind.is_earlier_circuit:
        options = _circuit(interview, sheet)
    if kind.simulated:  # it has a sound of its own, and switches nothing
        interview.flags |= {flag: interview.flags[flag] or "none" for flag in ("load", "microphone")}
    load = interview.choose("load", "What do its contacts switch?", _LOADS)
    microphone = ask("microphone", "If there is a microphone, a part of its name, such as USB?", _optional, "")
    host, port, tls = ask("broker", "The address of your MQTT broker?", _broker, "127.0.0.1:1883")
    username = ask("username", "The user name at the broker, if it wants one?", _optional, "")
    return Choices(
        node=node,
        state_dir="/var/lib/hushrelay" if out.absolute().is_relative_to("/etc") else "state",  # as the unit allows
        host=host,
        port=port,
        tls=tls,
        username=username,
        microphone=microphone,
        relay=relay,
        rig=rig,
        load=load,
        sheet=sheet,
        options=options,
    )


def _next_steps(choices: Choices, out: Path) -> list[str]:
    config = f"--config {shlex.quote(str(out))}"
    steps = [f"Put the broker's password into {out.with_name(PASSWORD_FILE)}."] if choices.username else []
    if not BUILT_IN[choices.rig].simulated:
        steps.append(f"Check the computer:  hushrelay doctor {config}")
        steps.append(f"Test the board:      hushrelay commission {config}")
    topic = f"hushrelay/{choices.node}/{choices.relay}/set"
    login = ("-u", choices.username, "-P", "PASSWORD") if choices.username else ()
    publish = shlex.join(("mosquitto_pub", "-h", choices.host, "-p", str(choices.port), *login, "-t", topic))
    return [*steps, f"Start the node:      hushrelay run {config}", f"Switch the relay:    {publish} -m ON"]


def run(arguments: argparse.Namespace) -> int:
    out: Path = arguments.out
    if os.path.lexists(out):
        raise UserError(f"{out} already exists; edit it, or choose another --out")
    folder = next(each for each in out.absolute().parents if each.exists())
    if not os.access(folder, os.W_OK):  # said now, rather than after the questions
        raise UserError(f"cannot write in {folder}; choose another --out, or use sudo")
    choices = _choices(_Interview(arguments), out)
    text = starter_text(choices)
    source = Source(out, text)
    config = config_in(source)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_whole(out, text.encode())
    except OSError as error:
        print(text)
        raise UserError(f"cannot write {out}: {error.strerror}; the config is printed above") from None
    print(f"Wrote {out}. Next:", *_next_steps(choices, out), sep="\n  ")
    for doubt in doubts(config):
        print(source.locate(*doubt), file=sys.stderr)
    return 0
