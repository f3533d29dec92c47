"""The process: wires config, rigs, supervision and MQTT together, and talks to systemd."""
