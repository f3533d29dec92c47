"""Measures every figure of docs/results.md at full size, and holds it against its target."""
