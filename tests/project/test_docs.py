"""The references say what the code does."""

import dataclasses
import json
import re
from typing import get_args

import numpy as np
import pytest

from hushrelay import Drive, RigRequest, Truth
from hushrelay._bringup.explain.causes import CAUSES
from hushrelay._cli.main import _COMMANDS
from hushrelay._config import schema
from hushrelay._files.recording.content import TRACE_SIGNALS, Heading, OperationFacts
from hushrelay._measure.study.protocol import ROW
from hushrelay._relay.contact.rules import RULES, Figures
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.result import Result, Signals
from hushrelay._relay.tutor.catalogue import ABLATIONS
from hushrelay._relay.tutor.tutor import Learned
from hushrelay._rigs.catalogue import options_model
from hushrelay._rigs.circuit import CircuitOptions
from hushrelay._rigs.simulated.population import POPULATIONS
from hushrelay._service.mqtt.commands import ActionCommand, SetCommand
from hushrelay._service.mqtt.topics import NodeTopic, RelayTopic
from hushrelay._service.recorder.recorder import Answer
from hushrelay._service.storage.formats import Stored
from hushrelay._service.storage.ledger import Line
from support.commands import CHECKOUT
from tools import picture

PAGES = [CHECKOUT / "README.md", CHECKOUT / "tests" / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]


def table(page, heading):
    """The rows under a heading that start with names in backticks, by each of those names."""
    text = "\n".join(path.read_text() for path in sorted((CHECKOUT / "docs").glob(page)))
    section = re.search(rf"^#+ {re.escape(heading)}\n(.*?)(?=^#+ |\Z)", text, re.M | re.S)
    rows = re.findall(r"^\| `([^|]+)` \|(.*)\|$", section[1], re.M)
    return {name: [cell.strip() for cell in cells.split("|")] for names, cells in rows for name in names.split("`, `")}


def shown(value):
    return "none" if value is None else f"`{json.dumps(value, default=str)}`"


def own_fields(model, *others):
    return {name: field for name, field in model.model_fields.items() if name not in others}


TABLES = {
    "relays": ("`[relays.<name>]`", schema.RelayConfig),
    "data_sheet": ("`[relays.<name>.data_sheet]`", schema.DataSheetTable),
    "interlocks": ("`[interlocks.<name>]`", schema.InterlockConfig),
    "mqtt": ("`[mqtt]`", schema.MqttConfig),
    "microphone": ("`[microphone]`", schema.MicrophoneConfig),
    "realtime": ("`[realtime]`", schema.RealTimeConfig),
    "home_assistant": ("`[home_assistant]`", schema.HomeAssistantConfig),
    "dashboard": ("`[dashboard]`", schema.DashboardConfig),
}
KEYS = {
    "Top level": own_fields(schema.Config, *TABLES),
    **{heading: own_fields(model) for heading, model in TABLES.values()},
    "Options of both earlier rigs": own_fields(CircuitOptions),
    **{f"Options of the `{rig}` rig": own_fields(options_model(rig)) for rig in ("hat", "simulated")},
    **{
        f"Options of the `{rig}` rig": own_fields(options_model(rig), *CircuitOptions.model_fields)
        for rig in ("pi4", "spidev")
    },
}


@pytest.mark.parametrize("heading", KEYS)
def test_every_config_key_is_listed_with_its_default(heading):
    defaults = {
        name: "required" if field.is_required() else shown(field.get_default(call_default_factory=True))
        for name, field in KEYS[heading].items()
    }
    assert {name: cells[0] for name, cells in table("*.md", heading).items()} == defaults


@pytest.mark.parametrize(
    ("page", "heading", "names"),
    [
        ("mqtt.md", "Topics", [*NodeTopic, *(f"<relay>/{topic}" for topic in RelayTopic)]),
        ("mqtt.md", "set", SetCommand.model_fields),
        ("mqtt.md", "command", ActionCommand.model_fields),
        ("mqtt.md", "Actions", get_args(ActionCommand.model_fields["action"].annotation)),
        ("mqtt.md", "recording", Answer.model_fields),
        ("recorder.md", "Verdicts", CAUSES),
        ("recorder.md", "The heading", [*Heading.model_fields, "operations"]),
        ("recorder.md", "An operation", OperationFacts.model_fields),
        ("recorder.md", "The trace", TRACE_SIGNALS),
        ("switching.md", "Faults", [fault.label for fault in Fault if fault]),
        ("state.md", "Format 4", Stored.model_fields),
        ("state.md", "What was learned", Learned.model_fields),
        ("state.md", "The signature", Signature.model_fields),
        ("method.md", "Judging the contact", Figures._fields),
        ("python.md", "`Result`", [field.name for field in dataclasses.fields(Result)]),
        ("python.md", "The arrays of a trace", Signals._fields),
        ("state.md", "Ledger lines", Line.model_fields),
        ("commands.md", "Commands", _COMMANDS),
        ("commands.md", "Ablations", ABLATIONS),
        ("commands.md", "What a study writes", ["learner", "relay", "repeat", "operation", *ROW.names]),
        ("rigs.md", "`Drive`", [field.name for field in dataclasses.fields(Drive)]),
        ("rigs.md", "`Truth`", Truth._fields),
        ("rigs.md", "`RigRequest`", [field.name for field in dataclasses.fields(RigRequest)]),
    ],
)
def test_a_list_is_complete(page, heading, names):
    assert set(table(page, heading)) == set(names)


def condition(name, limit):
    if isinstance(limit, bool):
        return f"`{name}`" if limit else f"not `{name}`"
    if limit.most == np.inf:
        return f"`{name}` ≥ {limit.least:g}"
    return (
        f"`{name}` ≤ {limit.most:g}" if limit.least == -np.inf else f"`{name}` from {limit.least:g} to {limit.most:g}"
    )


def rules_as_rows():
    rows = ((name, ", ".join(map(condition, limits, limits.values())), verdict) for name, verdict, limits in RULES)
    return "".join(f"| {name} | {when} | {verdict.name.title()} |\n" for name, when, verdict in rows)


def test_the_method_prints_the_contacts_rules_as_they_are():
    assert f"--- |\n{rules_as_rows()}\n" in (CHECKOUT / "docs" / "method.md").read_text()


def test_the_python_pages_example_runs(capsys):
    exec(re.search(r"```python\n(.*?)```", (CHECKOUT / "docs" / "python.md").read_text(), re.S)[1], {})
    assert capsys.readouterr().out.splitlines()[-1].startswith("position 0.0")


async def test_every_published_field_is_listed(stage):
    client = stage.client
    stage.configure({"lamp": {}})
    await stage.start()
    await client.publish("lamp/set", "maybe")
    await client.switch("lamp", "ON")
    await client.until(lambda: client.last("lamp/trace"))
    for topic in ("health", "error", "lamp/info", "lamp/telemetry", "lamp/trace"):
        assert set(table("mqtt.md", topic.removeprefix("lamp/"))) == set(client.document(topic))


def test_the_populations_are_as_documented():
    expected = {
        name: [shown(value), "same" if value == rough else shown(rough)]
        for (name, value), (_, rough) in zip(POPULATIONS["reference"], POPULATIONS["rough"], strict=True)
    }
    assert {name: cells[:2] for name, cells in table("simulation.md", "Populations").items()} == expected


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_source_files_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for source in re.findall(r"`(_[\w/]+\.(?:py|c))`", text):
        assert (CHECKOUT / "service" / "hushrelay" / source).exists()


def test_the_tree_and_the_tests_guide_name_every_folder():
    for page, root in (("docs/architecture.md", "service/hushrelay"), ("tests/README.md", "tests")):
        named = set(re.findall(r"(\w+)/[ ,`\n]", (CHECKOUT / page).read_text()))
        assert {path.parent.name for path in (CHECKOUT / root).glob("*/**/*.py")} - named == set()


def test_the_tests_named_for_known_faults_exist():
    sources = "".join(path.read_text() for path in (CHECKOUT / "tests").rglob("test_*.py"))
    names = re.findall(r"`(test_\w+)`", (CHECKOUT / "tests" / "README.md").read_text())
    assert [name for name in names if f"def {name}(" not in sources] == []


def test_the_picture_shows_two_whole_closings_of_which_the_soft_one_is_quieter(monkeypatch):
    monkeypatch.setattr(picture, "OPERATIONS", 12)
    positions, _, sounds = np.reshape([axes.lines[0] for axes in picture.draw().axes], (3, 2))
    for position in positions:
        assert position.get_ydata()[[0, -1]] == pytest.approx((1.0, 0.0), abs=0.05)
    plain, soft = (np.ptp(sound.get_ydata()) for sound in sounds)
    assert soft < 0.5 * plain
