"""The kernel settings that weighted multipath needs. The agent reads them, and changes none."""

from collections.abc import Iterator
from pathlib import Path

from controller.agent.config import AgentConfig


def complaints(config: AgentConfig, root: Path = Path("/proc/sys/net")) -> Iterator[str]:
    def read(name: str) -> int | None:
        try:
            return int((root / name).read_text())
        except (OSError, ValueError):
            return None

    def fault(name: str, value: int, effect: str) -> str:
        return f"{effect}: sysctl -w net/{name}={value}"

    for version in sorted({address.version for link in config.links for address in link.addresses}):
        ip = f"ipv{version}"
        if (policy := read(f"{ip}/fib_multipath_hash_policy")) is None:
            yield f"this kernel has no IPv{version} multipath routing"
        elif policy not in (1, 3):
            yield fault(
                f"{ip}/fib_multipath_hash_policy", 1, "flows between two hosts are not split"
            )
        if not read(f"{ip}/conf/all/forwarding"):
            yield fault(f"{ip}/conf/all/forwarding", 1, "nothing is forwarded")
        for name in dict.fromkeys(link.interface for link in config.links):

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
