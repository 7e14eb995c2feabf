"""Topics and payloads, as both ends of a connection see them."""
