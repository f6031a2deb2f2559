import pytest
from reference.scan_cases import write_files

from fastgam.lmm.command import run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with the study's files and its kinship."""
    write_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert run(["-bfile", "data", "-gk", "-o", "centred"]) == 0
    return tmp_path
