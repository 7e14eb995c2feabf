"""The controller as a service: MQTT, files, worker processes and the clock. It decides nothing."""
