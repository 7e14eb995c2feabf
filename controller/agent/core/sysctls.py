"""The kernel settings that weighted multipath needs. The agent reads them, and changes none."""

from collections.abc import Iterable, Iterator, Mapping

_PORTS, _USUAL_FIELDS = 0x30, 0x37
"""In `fib_multipath_hash_fields`, the first is both ports, and the second adds the usual rest."""
_FATAL = "/forwarding", "/rp_filter"


def names_for(interfaces: list[str]) -> list[str]:
    """The settings that `complaints` needs, as paths under /proc/sys/net."""
    names = ["fib_multipath_hash_policy", "fib_multipath_hash_fields"]
    for scope in ("all", *interfaces):
        settings = "forwarding", "ignore_routes_with_linkdown", "rp_filter"
        names += [f"conf/{scope}/{setting}" for setting in settings]
    return [f"ipv{version}/{name}" for version in (4, 6) for name in names]


def complaints(
    versions: Iterable[int], interfaces: list[str], values: Mapping[str, int]
) -> Iterator[tuple[bool, str]]:
    """Each comes with whether it loses packets that the node is to relay."""
    read = values.get

    def fault(name: str, value: int, effect: str) -> tuple[bool, str]:
        return name.endswith(_FATAL), f"{effect}: sysctl -w net/{name}={value}"

    for version in sorted(versions):
        ip, unsplit = f"ipv{version}", "flows between two hosts are not split"
        if (policy := read(f"{ip}/fib_multipath_hash_policy")) is None:
            yield False, f"this kernel has no IPv{version} multipath routing"
        elif policy not in (1, 3):
            yield fault(f"{ip}/fib_multipath_hash_policy", 1, unsplit)
        elif policy == 3 and (read(f"{ip}/fib_multipath_hash_fields") or 0) & _PORTS != _PORTS:
            yield fault(f"{ip}/fib_multipath_hash_fields", _USUAL_FIELDS, unsplit)
        # IPv4 goes by the interface on which a packet arrives, and IPv6 by `all`.
        scopes = interfaces if version == 4 and read("ipv4/conf/all/forwarding") else ["all"]
        for scope in scopes:
            if read(name := f"{ip}/conf/{scope}/forwarding") == 0:
                yield fault(name, 1, "nothing is forwarded")
        for name in interfaces:
            if f"{ip}/conf/{name}/forwarding" not in values:
                continue

            def either(setting: str, ip: str = ip, name: str = name) -> int:
                return max(read(f"{ip}/conf/{scope}/{setting}") or 0 for scope in ("all", name))

            if not either(setting := "ignore_routes_with_linkdown"):
                yield fault(
                    f"{ip}/conf/{name}/{setting}", 1, "a next hop with no carrier keeps its share"
                )
            if version == 4 and either("rp_filter") == 1:
                yield fault(
                    f"{ip}/conf/{name}/rp_filter", 2, "traffic that returns another way is dropped"
                )
