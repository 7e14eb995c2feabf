"""The controller as a service: MQTT, worker processes and the clock around the core."""
