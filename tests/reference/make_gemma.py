"""Writes gemma.json. It needs GEMMA; the tests that read it do not."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scan_cases import KINSHIPS, SCANS, write_files


def main():
    results = {}
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name))
        for case, command in (KINSHIPS | SCANS).items():
            kinship = ["-k", "output/centred.cXX.txt"] * (case in SCANS)
            subprocess.run(
                ["gemma", *command.split(), *kinship, "-o", case], cwd=folder, check=True, capture_output=True
            )
            (path,) = (own for own in folder.glob(f"output/{case}.*") if "log" not in own.name)
            results[case] = path.read_text().splitlines() if kinship else np.loadtxt(path)[7].tolist()
    Path(__file__).with_name("gemma.json").write_text(json.dumps(results, indent=0) + "\n")


if __name__ == "__main__":
    main()
