"""The lab's parts for a mesh that changes. `docs/moving.md` gives the method."""
