"""The README's and the walk-through's commands, as they are written, and the manual's links."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from benchmarks.medium import Medium
from controller import load_network
from tests.support.brokers import program
from tests.support.machines import machines_on

ROOT = Path(__file__).parents[1]
WHERE = {
    "the gateway": ["gateway"],
    "church": ["church"],
    "the other nodes": ["church", "mill"],
    "every node": ["gateway", "church", "mill"],
}
slow = pytest.mark.skipif(not os.environ.get("WR3_TEST_MANUAL"), reason="`make manual` runs it")


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", (ROOT / page).read_text())


def clone(folder):
    """Of the files as they are now, whether or not they have been committed."""
    listed = "git ls-files -z -co --exclude-standard | tar -c --null --ignore-failed-read -T -"
    folder.mkdir()
    subprocess.run(f"{listed} | tar -x -C {folder}", shell=True, check=True, cwd=ROOT)


@slow
def test_the_readme(tmp_path):
    clone(folder := tmp_path / "wr3")
    # `make test` is what runs the other tests, and `make manual` needs it to have passed.
    script = re.sub(r"(?m)^make test\b.*", "", "".join(blocks("README.md", "sh")))
    (folder / "example.py").write_text("".join(blocks("README.md", "python")))
    done = subprocess.run(
        ["bash", "-ec", f"{script}\n.venv/bin/python example.py"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "A village mesh" in done.stdout and "Node bound" in done.stdout


@slow
def test_the_walk_through_under_a_live_systemd(root):
    program("systemd-nspawn")
    with (
        Medium(["gateway-church", "gateway-mill", "church-mill"], 20) as bed,
        machines_on(bed) as machines,
    ):
        uplink = "link add wan up type veth peer isp\nlink set isp up\n"
        bed.run(
            "gateway",
            "ip",
            "-batch",
            "-",
            text=uplink + "route add default via 203.0.113.1 dev wan onlink",
        )
        bed.start_babel(1)
        bed.wait_for_routes("proto", "babel")
        clone(bed.folder / "disks/gateway/root/root/wr3")
        machines["gateway"].run("systemctl start mosquitto")
        said = {}
        for script in blocks("docs/start.md", "sh"):
            nodes = WHERE[script.partition("\n")[0].removeprefix("# on ")]

            def run(node, script=script):
                folder = "/root/wr3" if node == "gateway" else "/root"
                return machines[node].run(script, folder, with_registries="apt-get" in script)

            said[script] = "".join(ThreadPoolExecutor().map(run, nodes))
            print(script, said[script][-1500:])
            if "--trial" in script or "--show" in script:
                assert bool(bed.routes("church", "proto", "233")) == ("ping" in script)

        def output(word):
            return next(text for script, text in said.items() if word in script)

        assert re.search(r"State +online", output("wr3 init"))
        assert re.search(r"(?s)on trial.*gateway +wlan0 +\S+ +up.*No problems", output("--show"))
        assert re.search(r"(?s)by stored entries.*192.0.2.3 ", output("table 333"))
        assert int(re.search(r"80 packets transmitted, (\d+) received", output("ping"))[1]) >= 70
        assert re.search(r"gateway +church-mill 100%", output("ping"))
        for node in bed.nodes:
            assert bed.routes(node, "proto", "233") == [] and "333" not in bed.run(
                node, "ip", "rule"
            )
        machines["church"].run("ping -c 1 192.0.2.1")


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
            ], name


def test_every_page_that_the_code_names_exists():
    command = ["git", "grep", "-ohE", r"docs/[a-z]+\.md"]
    found = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    if found.returncode > 1:
        pytest.skip("this is not a git clone")
    assert [name for name in found.stdout.split() if not (ROOT / name).exists()] == []


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page for page in ROOT.glob("docs/*.md") if f"(docs/{page.name}" not in readme] == []


def test_the_example_networks_can_be_read(tmp_path):
    for language, links in ("csv", 3), ("json", 1):
        (path := tmp_path / language).write_text(blocks("docs/networks.md", language)[0])
        assert len(load_network(path).links) == links
