"""What commissioning asks of the person at the bench, and how it tells them of a fault."""

import re
import sys
from dataclasses import dataclass

from hushrelay._errors import UserError
from hushrelay._files.quantities import read_quantity


class StepError(Exception):
    """A step found a fault."""

    def __init__(self, step: str, seen: str, cause: str = "") -> None:
        super().__init__(seen)
        self.step, self.seen, self.cause = step, seen, cause


def report(step: str, text: str, level: str = "ok") -> None:
    print(f"{level:<5} {step:<11} {text}", flush=True)


def parse_reading(text: str, kind: str) -> float:
    """A meter's reading as people type it: `35,2 V`, `1.44k` or `1,440`. Raises ValueError.

    A comma before three digits marks thousands. A config would refuse that, but a reading is checked against the coil.
    """
    text = text.strip().lower()
    has_thousands = "k" not in text and re.match(r"[1-9]\d?,\d{3}(?!\d)", text)
    return read_quantity(re.sub("m$", "mv", text.replace(",", "" if has_thousands else ".")), kind)


@dataclass(frozen=True, kw_only=True)
class Answers:
    """What the flags have said. The rest is asked, unless the run is unattended."""

    unattended: bool
    supply_v: float | None
    coil_ohm: float | None
    has_gate: bool
    has_microphone: bool
    most_cycles: int


def prompt(question: str, if_nobody_answers: str) -> str:
    try:
        answer = input(question).strip()
    except EOFError:
        print()
        raise UserError(if_nobody_answers) from None
    if not sys.stdin.isatty():  # no terminal has echoed it
        print(answer)
    return answer


def _ask(question: str) -> str:
    unanswered = "nobody answered; to run unattended, give --yes and any meter's readings as flags"
    return prompt(f"{'?':<5} {question} ", unanswered)


def ask_reading(question: str, kind: str) -> float:
    while True:
        try:
            return parse_reading(_ask(question), kind)
        except ValueError as error:
            report("", str(error), "")


def ask_leave_to_move(answers: Answers, relays: int = 1) -> None:
    who, whose = ("The relay", "its") if relays == 1 else (f"Each of the {relays} relays", "their")
    question = f"{who} will now switch up to {answers.most_cycles + 1} times. Is nothing connected to {whose} contacts?"
    if not answers.unattended and _ask(f"{question} [y/N]").lower() not in ("y", "yes"):
        raise UserError("stopped before anything moved; take the load off the contacts first")
