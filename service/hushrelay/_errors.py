"""The error that the command line shows as a message, without a traceback."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class UserError(Exception):
    """A mistake the user can mend. The message names the cause."""


def describe_invalid(error: ValidationError) -> str:
    """Word pydantic's findings as `key: cause`, never echoing a value, which might be a secret."""
    causes = {"extra_forbidden": "unknown key", "missing": "missing"}
    findings = []
    for finding in error.errors():
        key = ".".join(str(part) for part in finding["loc"] if part != "[key]")
        cause = causes.get(finding["type"], finding["msg"].removeprefix("Value error, "))
        findings.append(f"{key}: {cause}" if key else cause)
    return "; ".join(findings)
