"""Bundles a Linux wheel's shared libraries, with the licence notices of the packages that they came from.

python tools/repair_wheel.py WHEEL FOLDER
"""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def _output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, text=True, check=True).stdout


def _unpacked(wheel: Path, folder: Path) -> Path:
    _output(sys.executable, "-m", "wheel", "unpack", wheel, "-d", folder)
    return next(folder.iterdir())


def _notices(library: Path) -> dict[str, Path]:
    """By the names that they get in the wheel."""
    if not shutil.which("dpkg"):
        package = _output("rpm", "-qf", "--queryformat", "%{NAME}", library)
        paths = map(Path, _output("rpm", "-q", "--licensefiles", "--docfiles", package).splitlines())
        return {
            f"{package}-{path.name}": path
            for path in paths
            if re.search("licen|copy", str(path), re.I) and path.is_file()
        }
    package = _output("dpkg", "-S", f"*/{library.name}").split(":")[0]
    notice = Path("/usr/share/doc", package, "copyright")
    cited = re.findall(r"/usr/share/common-licenses/[\w.-]*\w", notice.read_text())
    return {package: notice} | {Path(path).name: Path(path) for path in cited if Path(path).is_file()}


def main(wheel: Path, destination: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        extension = next(_unpacked(wheel, work / "plain").rglob("_native*.so"))
        linked = [Path(path).resolve() for path in re.findall(r"=> (/\S+)", _output("ldd", extension))]
        _output(sys.executable, "-m", "auditwheel", "repair", wheel, "-w", work / "repaired")
        tree = _unpacked(next((work / "repaired").iterdir()), work / "tree")
        (licences := next(tree.glob("*.dist-info")) / "licenses" / "bundled").mkdir()
        for bundled in tree.glob("*.libs/*"):
            original = re.sub(r"-[0-9a-f]{8}(?=\.)", "", bundled.name)  # less auditwheel's hash
            (library,) = {path for path in linked if path.name == original}
            if not (notices := _notices(library)):
                raise SystemExit(f"No licence notice was found for {library}.")
            for label, path in notices.items():
                shutil.copyfile(path, licences / label)
        destination.mkdir(parents=True, exist_ok=True)
        print(_output(sys.executable, "-m", "wheel", "pack", tree, "-d", destination))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
