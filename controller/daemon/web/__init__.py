"""HTTP, read-only: health, metrics, and one live page."""
