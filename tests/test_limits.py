"""Files past the limits are refused by a process that has too little memory to hold them."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest

from dcsr_core import limits

CAPPED = """
import json, resource, sys
import openpyxl, pandas, psutil
from dcsr_core import InputError, read_table
from dcsr_core.files.config import read_config
from dcsr_core.files.models import load_model

cap = psutil.Process().memory_info().vms + 250 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
messages = []
for path in sys.argv[1:]:
    try:
        {"json": load_model, "toml": read_config}.get(path[-4:], read_table)(path)
        messages.append("accepted")
    except InputError as error:
        messages.append(str(error))
print(json.dumps(messages))
"""


def packed(line, mebibytes):
    """Gzip members may be strung together, so that a bomb is quick to make."""
    return gzip.compress(line * (limits.MIB // len(line))) * mebibytes


def workbook(name, content, declared=None):
    book = openpyxl.Workbook()
    book.save(plain := io.BytesIO())
    with (
        zipfile.ZipFile(plain) as old,
        zipfile.ZipFile(bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new,
    ):
        for part in set(old.namelist()) - {name}:
            new.writestr(part, old.read(part))
        new.writestr(name, content)
        if declared:
            new.getinfo(name).file_size = declared
    return bomb.getvalue()


def sheet(rows, declared=None):
    space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    xml = f'<worksheet xmlns="{space}"><sheetData>{rows}</sheetData></worksheet>'
    return workbook("xl/worksheets/sheet1.xml", xml, declared)


BOMBS = {
    "one-line.gz": (lambda: packed(b"1", 2000), "A line is over the limit of 1 MiB"),
    "blank-lines.gz": (lambda: packed(b"\n", 2000), "10,000,000 rows"),
    "cells.gz": (lambda: packed(b"1," * 99 + b"1\n", 120), "50,000,000 cells"),
    "bytes.gz": (lambda: packed(b"1," + b" " * 1021 + b"\n", 2000), "1,024 MiB"),
    "columns.csv": (lambda: (b"1," * 100_000 + b"\n") * 20, "2,000 columns"),
    "large.xlsx": (lambda: sheet("", declared=2**31 - 1), "256 MiB"),
    "strings.xlsx": (lambda: workbook("xl/sharedStrings.xml", b"<si/>" * 4_000_000), "16 MiB"),
    "row.xlsx": (lambda: sheet("<row>" + "<c/>" * 2_000_000 + "</row>"), "A row of the workbook"),
    "far.xlsx": (lambda: sheet('<row r="99999999999"><c><v>1</v></c></row>'), "extent"),
    "values.json": (lambda: b"[" + b"[]," * 5_000_000 + b"0]", "2,000,000 values"),
    "large.json": (lambda: None, "64 MiB"),
    "large.toml": (lambda: None, "131,072 bytes"),
    "deep.toml": (lambda: b"a" + b".a" * 60_000 + b" = 1", "500 dots"),
    "large.csv": (lambda: None, "1,024 MiB"),
}


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    folder = tmp_path_factory.mktemp("bombs")
    for name, (make, _) in BOMBS.items():
        with open(folder / name, "wb") as file:
            if content := make():
                file.write(content)
            else:
                file.truncate(2**32)  # sparse, so it takes no room
    run = subprocess.run(
        [sys.executable, "-c", CAPPED, *BOMBS], cwd=folder, capture_output=True, text=True, timeout=300
    )
    assert run.returncode == 0, run.stderr
    return dict(zip(BOMBS, json.loads(run.stdout), strict=True))


@pytest.mark.parametrize("name", BOMBS)
def test_refusal_under_a_memory_cap(messages, name):
    assert "over the limit" in messages[name] and BOMBS[name][1] in messages[name]
