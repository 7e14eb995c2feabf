"""Planning studies: replaying failures, comparing methods, and finding what to upgrade."""
