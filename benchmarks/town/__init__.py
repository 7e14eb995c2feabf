"""A town: hosts behind the nodes, real TCP, and several gateways. `docs/town.md` has the method."""
