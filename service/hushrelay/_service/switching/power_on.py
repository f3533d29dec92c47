"""What a start takes over from the last run, and which relays it closes."""

import math
import time
from collections.abc import Collection

from hushrelay._relay.contact.signature import Contact
from hushrelay._service.storage.ledger import Entry, Ledger
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import RefusedError, Switchboard


def recall_contacts(
    relays: Collection[ServedRelay], ledger: Ledger, interlocked: Collection[str], lost: Collection[str]
) -> None:
    """A fault follows both a relay's name and its wiring. `lost` are the relays without a state file."""
    records = {name: entry.contact for name, entry in ledger.entries.items() if entry.contact}
    wirings = {relay.name: relay.wiring for relay in relays}
    for relay in relays:
        own = records.get(relay.name)
        moved = [each for name, each in records.items() if each.wiring == relay.wiring != wirings.get(name)]
        faulty = [each for each in (*moved, own) if each and any(each.signature.faults)]
        if faulty and not any(relay.coil.signature.faults):
            signature = faulty[0].signature
        elif own and own.wiring == relay.wiring and relay.name in lost and relay.name in interlocked:
            signature = own.signature
        else:
            continue
        known = relay.coil.signature.but(**signature.model_dump(exclude_defaults=True))
        is_same_unit = faulty[:1] == [own] and own and own.wiring == relay.wiring and known.is_own
        relay.take_signature(known if is_same_unit else known.for_another_unit())


def faults_left_behind(relays: Collection[ServedRelay], ledger: Ledger) -> dict[str, Entry]:
    """Of relays that the config no longer has, and that may come back under any name."""
    wirings = {relay.wiring for relay in relays}
    return {
        name: Entry(contact=entry.contact)
        for name, entry in ledger.entries.items()
        if entry.contact and any(entry.contact.signature.faults) and entry.contact.wiring not in wirings
    }


def recall(relay: ServedRelay, ledger: Ledger, *, has_state: bool) -> Entry:
    """Bring the relay's counts up to date, and give the entry that this run starts with."""
    entry = ledger.entries.get(relay.name, Entry())
    relay.operations, relay.number = max(relay.operations, entry.operations), max(relay.number, entry.number)
    closed_s, on_until_s = entry.closed_s, entry.on_until_s
    if ledger.is_new and relay.stored_on:
        on_until_s = math.inf
    if ledger.is_void:
        closed_s = time.monotonic()
    if ledger.is_void or not has_state or relay.config.power_on != "restore":
        on_until_s = -math.inf
    if ledger.lost_power and (relay.config.power_on == "on" or on_until_s > time.monotonic()):
        closed_s = max(closed_s, 0.0)  # as if at the boot: its own inrush may be what cut the power
    return Entry(relay.operations, relay.number, closed_s, on_until_s, relay.contact_record)


def power_on(relays: Collection[ServedRelay], ledger: Ledger, board: Switchboard) -> list[tuple[ServedRelay, str]]:
    """Once saving the ledger has been tried, make each relay's first wish. Returns those that are refused, and why."""
    # If the disk fails now, it may have failed before the last run's end.
    in_doubt, now_s = ledger.is_void or not ledger.is_kept_up, time.monotonic()
    wishes, refused = [], []
    for relay in relays:
        board.count_interval_from(relay.name, now_s if in_doubt else ledger.entries[relay.name].closed_s)
        if relay.coil.contact is not Contact.OPEN or relay.coil.fault:
            board.doubt(relay.name)
        on_until_s = ledger.entries[relay.name].on_until_s
        if on_until_s > now_s and not in_doubt:
            wishes.append((relay, on_until_s))
        elif in_doubt and relay.config.power_on == "restore" and (relay.stored_on or on_until_s > now_s):
            refused.append((relay, "ON is not restored: saving has failed, so a later OFF may be missing"))
    # Within an interlock the later wish wins, so "on" outranks "restore".
    wishes += [(relay, math.inf) for relay in relays if relay.config.power_on == "on"]
    for relay, off_by_s in wishes:
        try:
            board.switch(relay.name, True, now_s, off_by_s=off_by_s)
        except RefusedError as error:
            refused.append((relay, str(error)))
    return refused
