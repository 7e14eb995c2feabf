"""A real snmpd on loopback that stands in for a radio, and the example script that reads it."""

from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "deploy/snmp-rate.sh"
OID = ".1.3.6.1.4.1.32473.1.0"
"""It is under the enterprise number that RFC 5612 keeps for examples."""


class SnmpRadio:
    """It has the commands, which the caller runs wherever they belong."""

    def __init__(self, folder: Path, port: int, bits: int) -> None:
        self.address, self.rates_file = f"127.0.0.1:{port}", folder / "rates/radio.json"
        (folder / "snmp.conf").write_text("defVersion 2c\ndefCommunity lab\nmibs :\n")
        config = folder / "radio.conf"
        config.write_text(f"rwcommunity lab 127.0.0.1\noverride -rw {OID} uinteger {bits}\n")
        self._env = "env", f"SNMPCONFPATH={folder}", f"SNMP_PERSISTENT_DIR={folder}/snmp", "MIBS="
        modules = "-I", "override,vacm_conf"
        self.daemon = (*self._env, "snmpd", "-f", "-C", "-c", str(config), *modules, self.address)

    def script(self, *more: str, oid: str = OID) -> tuple[str, ...]:
        arguments = str(self.rates_file), self.address, oid, *more
        return *self._env, "busybox", "sh", str(SCRIPT), *arguments

    def setting(self, bits: int) -> tuple[str, ...]:
        return *self._env, "snmpset", self.address, OID, "u", str(bits)
