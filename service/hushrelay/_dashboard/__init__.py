"""The dashboard: an MQTT subscriber that serves one page."""
