"""Hands what a relay has learned to the service, through its state folder."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from hushrelay._service.storage.formats import Stored
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.served_relay import ServedRelay


@contextlib.contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    """Under sudo: the service must own the files, and a link that it made must not lead root anywhere."""
    if os.geteuid() != 0 or not folder.is_dir():  # systemd gives a new folder to the service, with all that is in it
        yield
        return
    owner, group = folder.stat(), os.getegid()
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)


def start_afresh(store: Store, relay: ServedRelay) -> None:
    """As the action `reset` does: the counts go on, and what was learned before is kept as a copy."""

    def accept(stored: Stored) -> None:
        if not relay.restore(stored):
            store.set_aside(relay.name, "replaced", f"relay {relay.name!r} has another rig or coil now")

    with _as_owner_of(store.folder):
        store.load(relay.name, accept)
    relay.keep_copy(relay.parts.act("reset"))


def keep(store: Store, relay: ServedRelay) -> bool:
    """If it returns False, the store's problems say why."""
    stored, read_back = relay.snapshot(relay.learned(), final=True), list[Stored]()
    with _as_owner_of(store.folder):
        if all(store.save_reset_copy(relay.name, old) for old in relay.unsaved_resets) and store.save(
            relay.name, stored
        ):
            store.load(relay.name, read_back.append)  # a newer release's file is left alone
    return bool(read_back)
