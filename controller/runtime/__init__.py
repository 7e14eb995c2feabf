"""What the daemon and the agent both need to run: settings, logs and an MQTT connection."""
