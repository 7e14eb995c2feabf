"""Writes the agent alone, which is pure Python: a wheel, one file, and a feed for OpenWrt.

Its package is `wr3_agent`, so that it can share an environment with wr3 itself. The modules are
those that the agent imports, and the version and the library's bounds are wr3's own.
"""

import ast
import json
import re
import shutil
import sys
import tempfile
import tomllib
import zipapp
from contextlib import chdir
from importlib.metadata import files
from pathlib import Path

from hatchling.build import build_wheel

ROOT = Path(__file__).resolve().parents[1]
LIBRARIES = ("paho-mqtt",)
START = "controller.cli.agent", "controller.agent.system.runs"


def path_of(module: str) -> Path | None:
    base = ROOT.joinpath(*module.split("."))
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


def needed() -> set[Path]:
    found, waiting = set[Path](), list(START)
    while waiting:
        module = waiting.pop()
        if (path := path_of(module)) and path not in found:
            found.add(path)
            waiting += [module.rpartition(".")[0]] * ("." in module)
            for line in ast.parse(path.read_text()).body:
                if isinstance(line, ast.ImportFrom) and (line.module or "").startswith(
                    "controller"
                ):
                    waiting += [line.module or "", *(f"{line.module}.{a.name}" for a in line.names)]
    return found


def add_libraries() -> None:
    """They are copied as they are installed here, with their licences."""
    for file in (file for name in LIBRARIES for file in files(name) or ()):
        if file.suffix == ".py" or "licenses" in file.parts or file.name == "METADATA":
            Path(file).parent.mkdir(parents=True, exist_ok=True)
            Path(file).write_bytes(file.read_binary())


def write_feed(package: Path, version: str) -> None:
    """OpenWrt builds from a copy of `src`, so the feed needs nothing to be downloaded."""
    shutil.rmtree(package, ignore_errors=True)
    shutil.copytree(ROOT / "deploy/openwrt", package)
    shutil.copytree(".", package / "src/lib", ignore=shutil.ignore_patterns("METADATA"))
    makefile = package / "Makefile"
    makefile.write_text(makefile.read_text().replace("@VERSION@", version))


def main(folder: Path) -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    libraries = [line for line in project["dependencies"] if line.partition(">")[0] in LIBRARIES]
    with tempfile.TemporaryDirectory() as staging, chdir(staging):
        for path in needed():
            copy = Path("wr3_agent", *path.relative_to(ROOT).parts[1:])
            copy.parent.mkdir(parents=True, exist_ok=True)
            source = re.sub(
                r'(?m)(^ *from |import_module\(")controller\b', r"\1wr3_agent", path.read_text()
            )
            copy.write_text(source)
        Path("wr3_agent/__init__.py").write_text(
            '"""The agent of wr3. It has no public names."""\n'
        )
        Path("pyproject.toml").write_text(
            '[project]\nname = "wr3-agent"\n'
            'description = "The node agent of wr3, a routing controller for wireless meshes"\n'
            f'version = "{project["version"]}"\nrequires-python = "{project["requires-python"]}"\n'
            f"dependencies = {json.dumps(libraries)}\n"
            '[project.scripts]\nwr3-agent = "wr3_agent.cli.agent:main"\n'
        )
        print(folder / build_wheel(str(folder)))
        Path("pyproject.toml").unlink()
        add_libraries()
        Path("__main__.py").write_text(
            "from wr3_agent.cli.agent import main\n\nraise SystemExit(main())\n"
        )
        zipapp.create_archive(
            ".", folder / "wr3-agent.pyz", "/usr/bin/env python3", compressed=True
        )
        print(folder / "wr3-agent.pyz")
        write_feed(folder / "openwrt/wr3-agent", project["version"])
        print(folder / "openwrt")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
