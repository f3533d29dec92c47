"""Relays as a service: commands, rules, learning and stored state."""
