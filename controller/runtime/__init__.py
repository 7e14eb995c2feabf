"""What the daemon and the agent both need to run: settings, logs and their way to the broker."""
