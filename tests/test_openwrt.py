"""The OpenWrt package: its install recipe under make, and its service under BusyBox's shell."""

import ast
import re
import shutil
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from controller.agent.config import AgentConfig
from controller.errors import InputError
from controller.runtime.settings import load_settings
from controller.setup.uci import uci_settings
from tests.support.brokers import program
from tests.support.openwrt import flash_for, install_package, install_system

ROOT = Path(__file__).parents[1]
FILES = ROOT / "deploy/openwrt/files"
# This is from lang/python/python3/files/python3-package-*.mk in OpenWrt's package feed. Whatever
# else the standard library has is in python3-light.
SPLIT = {
    "asyncio": "asyncio",
    "cgi": "cgi cgitb",
    "codecs": "unicodedata",
    "ctypes": "ctypes _ctypes",
    "dbm": "dbm",
    "decimal": "decimal _decimal",
    "distutils": "distutils",
    "email": "email",
    "logging": "logging",
    "lzma": "lzma _lzma",
    "multiprocessing": "multiprocessing concurrent",
    "ncurses": "curses",
    "openssl": "ssl _ssl _hashlib",
    "pydoc": "doctest pydoc",
    "readline": "readline",
    "sqlite3": "sqlite3",
    "unittest": "unittest",
    "urllib": "urllib",
    "uuid": "uuid _uuid",
    "venv": "venv",
    "webbrowser": "webbrowser",
    "xml": "xml xmlrpc pyexpat",
}
PACKAGE_OF = {module: name for name, modules in SPLIT.items() for module in modules.split()}
WITH_ONLY = """
import sys
sys.path.insert(0, sys.argv[1])
sys.modules.update(dict.fromkeys(sys.argv[2:]))
import wr3_agent.cli.agent, wr3_agent.agent.system.runs as runs
config = runs.AgentConfig.read({"node": "é", "broker": "mqtts://bröker.example"})
assert runs.tls_context(config)
sys.argv[1:] = "--node a --interface wlan0 --dry-run --record /dev/null/file".split()
sys.exit(wr3_agent.cli.agent.main())
"""


@pytest.fixture(scope="module")
def package(tmp_path_factory):
    program("make")
    work = tmp_path_factory.mktemp("openwrt")
    return work, install_package(work, work / "root")


def test_the_package_is_small_and_has_bytecode_and_keeps_its_settings(package):
    work, declared = package
    root = work / "root"
    assert flash_for(root) <= 1_000_000
    assert not list(root.rglob("*.py")) and re.fullmatch(r"[\d.]+", *declared["version"])
    assert "+kmod-vxlan" in declared["depends"]
    assert declared["conffiles"] == ["/etc/config/wr3-agent", "/etc/wr3-agent/"]
    modes = {"etc/config": 0o600, "etc/init.d": 0o755, "usr/bin": 0o755}
    assert {k: stat.S_IMODE((root / k / "wr3-agent").stat().st_mode) for k in modes} == modes
    assert "fib_multipath_hash_policy" in (root / "etc/sysctl.d/90-wr3.conf").read_text()
    launcher = (root / "usr/bin/wr3-agent").read_text().replace("/usr/lib", f"{root}/usr/lib")
    command = program("busybox"), "sh", "-c", launcher.replace("/usr/bin/python3", sys.executable)
    assert b"--interface" in subprocess.check_output([*command, "wr3-agent", "--help"])


def test_the_package_depends_on_just_what_the_agent_imports(package):
    work, declared = package
    imported = set()
    for path in (work / "openwrt/wr3-agent/src").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    needed = {PACKAGE_OF.get(name.partition(".")[0], "light") for name in imported}
    assert {k for k in declared["depends"] if "python" in k} == {f"+python3-{k}" for k in needed}

    # The standard library imports more by itself. python3-urllib brings `email` with it.
    absent = [module for module, name in PACKAGE_OF.items() if name not in {*needed, "email"}]
    command = sys.executable, "-I", "-S", "-c", WITH_ONLY, work / "root/usr/lib/wr3-agent"
    done = subprocess.run([*command, *absent], capture_output=True, text=True)
    assert done.returncode == 2 and "cannot be recorded to" in done.stderr, done.stderr


class Router:
    """The service and the stand-ins, with their paths moved into a folder."""

    def __init__(self, root):
        self.root, self.toml = root, root / "var/run/wr3-agent/agent.toml"
        install_system(root)
        shutil.copy(FILES / "wr3-agent.init", root / "init")
        for script in [path for path in root.rglob("*") if path.is_file()]:
            moved = re.sub(
                "/var/|/etc/config/|/lib/functions/", rf"{root}\g<0>", script.read_text()
            )
            script.write_text(moved)
        for folder in ("etc/config", "var/netifd"):
            (root / folder).mkdir(parents=True)

    def service(self, action, uci=None):
        """Returns what procd is told."""
        if uci is not None:
            (self.root / "etc/config/wr3-agent").write_text(uci)
        (told := self.root / "var/procd/told").unlink(missing_ok=True)
        command = program("busybox"), "sh", "etc/rc.common", "./init", action
        done = subprocess.run(command, cwd=self.root, capture_output=True, text=True, timeout=30)
        assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stderr
        return told.read_text()

    def bring_up(self, interface, device):
        (self.root / "var/netifd" / interface).write_text(f"{device}\n")

    @property
    def config(self):
        return load_settings(AgentConfig, self.toml, {}, {})


@pytest.fixture
def router(tmp_path):
    return Router(tmp_path / "router")


def opened(told):
    return re.findall(r"device (.*)\n.* udp\n.* dest_port (.*)\n.* ACCEPT", told)


def test_the_shipped_settings_start_nothing_and_every_example_in_them_works(router):
    shipped = (FILES / "wr3-agent.config").read_text()
    told = router.service("start", shipped)
    assert "command" not in told and "procd_add_reload_trigger wr3-agent" in told
    router.bring_up("mesh", "phy0-mesh0")
    told = router.service("reload", re.sub("#(?=[a-z])", "", shipped.replace("ed '0'", "ed '1'")))
    assert f"command /usr/bin/wr3-agent --config {router.toml}\n" in told
    assert "respawn 3600 5 0" in told and "term_timeout 15" in told and "signal" not in told
    assert opened(told) == [("phy0-mesh0", "7333 7334")] and "config_changed firewall" in told
    config = router.config
    assert (config.interfaces, config.transit, config.ignore) == (["phy0-mesh0"], False, ["mill"])
    assert (config.uplink.down, len(config.uplink.check), config.uplink.backup) == (50, 2, True)
    medium = config.medium["phy0-mesh0"]
    assert (medium.capacities, medium.backup, medium.channel) == ({"mill": 20}, True, 36)
    assert stat.S_IMODE(router.toml.parent.stat().st_mode) == 0o700


def test_every_setting_of_the_annotated_file_survives_uci(router, tmp_path):
    text = (ROOT / "config/agent.toml").read_text().partition("#[[links]]")[0]
    text = re.sub(r'_file = "(?!/)', '_file = "/etc/wr3-agent/', re.sub(r"(?m)^#(?=\S)", "", text))
    (path := tmp_path / "agent.toml").write_text(text + '[topics]\ndemands = "a/b"\n')
    router.service("start", uci_settings(tomllib.loads(path.read_text())))
    assert router.config == load_settings(AgentConfig, path, {}, {})


@pytest.mark.parametrize(
    "name",
    ["St John's", 'a"\ngateway = true\n#', "$(touch ran) `touch ran`", "\\n\\", "*", "-n %s"],
)
def test_text_stays_text(router, name):
    medium = {"eth0": {"capacities": {f"{name}=": 5}}}
    settings = {"node": name, "ignore": [name, "two words"], "medium": medium}
    router.service("start", uci_settings(settings))
    assert router.config == AgentConfig.read(settings) and not (router.root / "ran").exists()


def test_a_mistake_reaches_the_agent_and_not_the_firewall(router):
    uci = "config agent main\noption node a\n"
    router.service("start", uci + "option gatway 1")
    with pytest.raises(InputError, match=r"gatway.*gateway"):
        _ = router.config
    names = "option interfaces 'a\"b sixteen-letters-0 * e* wlan?-1,eth0.7'\noption probe_port 99"
    told = router.service("reload", uci + names)
    assert opened(told) == [(name, "99 100") for name in ("e*", "wlan*", "eth0.7")]


def test_the_tunnels_are_in_the_zone_of_the_mesh_while_the_service_runs(router):
    def after(action, *interfaces):
        router.service(action, uci_settings({"node": "a", "interfaces": list(interfaces)}))
        return zones.read_text()

    (zones := router.root / "var/zones").write_text(before := "wan wan\nair mesh wg*\nlan lan\n")
    assert (
        after("start", "mesh", "wg*") == after("reload", "mesh") == before.replace("*", "* wr3-+")
    )
    assert after("reload", "lan") == before.replace("lan\n", "lan wr3-+\n")
    assert after("reload", "lan", "mesh") == after("reload", "mesh", "eth9") == before
    assert after("reload", "mesh") != before == after("stop", "mesh")
    zones.write_text(chosen := before.replace("lan\n", "lan wr3-+\n"))
    assert after("start", "mesh") == after("stop", "mesh") == chosen


def test_a_file_that_uci_cannot_read_changes_nothing(router):
    router.service("start", uci_settings({"node": "a"}))
    with pytest.raises(AssertionError, match="UCI cannot read"):
        router.service("reload", "config agent 'main")
    assert router.config.node == "a"


def test_a_reload_signals_the_agent_and_an_interface_that_flaps_changes_nothing(router):
    told = router.service("start", uci_settings({"node": "a", "interfaces": ["mesh", "e*"]}))
    assert re.findall("interface_trigger (.*)", told) == ["mesh"]
    assert router.config.interfaces == ["mesh", "e*"]
    router.bring_up("mesh", "br-mesh")
    assert "procd_send_signal wr3-agent * HUP" in router.service("reload")
    (router.root / "var/netifd/mesh").unlink()
    assert opened(router.service("reload"))[0] == ("br-mesh", "7333 7334")
    assert router.config.interfaces == ["br-mesh", "e*"]
    assert "config_changed firewall" in router.service("stop")


def test_init_writes_the_same_settings_for_openwrt_even_in_an_older_folder(wr3, router, tmp_path):
    folder = shutil.copytree(ROOT / "tests/cli/fixtures/init-v1", tmp_path / "mesh")
    wr3("init", folder, "--node", "St John's", "--interface", "wg*", "--announce", "192.0.2.0/28")
    wr3("init", folder, "--node", "gw", "--backup", "lte", "--up", "2.5", "--check", "2001:db8::1")
    for node in ("St John's", "gw", "lte"):
        router.service("reload", (folder / "nodes" / node / "wr3-agent.uci").read_text())
        files = {"password_file": "password", "probe_key_file": "probe.key"}
        moved = {key: Path("/etc/wr3-agent", name) for key, name in files.items()}
        own = load_settings(AgentConfig, folder / "nodes" / node / "agent.toml", {}, {})
        assert router.config == own.replaced(**moved)
    (folder / "nodes/town hall/agent.toml").write_text('[[links]]\nid = "a"')
    assert wr3("init", folder, "--node", "town hall")[0] == 0
    assert not (folder / "nodes/town hall/wr3-agent.uci").exists()
