"""Quiet relay switching. The names here, for writing a rig (docs/rigs.md), are the whole public Python surface."""

from hushrelay._relay.loop.rig import DeafError, Drive, NativePort, Rig, RigRequest, Sound, Truth, Witness

__all__ = ["DeafError", "Drive", "NativePort", "Rig", "RigRequest", "Sound", "Truth", "Witness"]
