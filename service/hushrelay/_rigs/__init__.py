"""Rigs: the only code that knows whether a relay is real."""
