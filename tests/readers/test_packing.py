"""Packed files and pipes."""

import bz2
import gzip
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest

from tests.data import shared
from tests.readers.reading import by_lead, observed

TABLE = b"station,init_time,lead_hours,member_01\nA,2024-01-01,6,5\n"
MEBIBYTE = bytes(2**20)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, data in files.items():
            packed.writestr(name, data)


def test_a_zip_of_packed_files_is_a_folder_and_leaves_nothing_behind(convert, monkeypatch):
    Path("scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", "scratch")
    later = TABLE.replace(b",6,5", b",9,7")
    files = {
        "a.csv.gz": gzip.compress(TABLE),
        "../../b.csv.bz2": bz2.compress(later),
        "c/b.csv.bz2": bz2.compress(later),
    }
    zipped("all.zip", files | {"README.txt": "Words", "__MACOSX/._a.csv": "x", "licence.pdf": "x"})
    assert by_lead(convert("all.zip --variable wind_gust")) == {6: [5], 9: [7]}
    assert list(Path("scratch").iterdir()) == []


def test_a_packed_file_keeps_the_name_that_holds_its_time(convert):
    data = shared("formats", "observations", "vobs2019021701").read_bytes()
    Path("vobs2019021701.gz").write_bytes(gzip.compress(data))
    assert (
        observed(convert("vobs2019021701.gz --variable wind_speed"), "01023", "2019021701") == 6.6
    )


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -d bounds the heap on Linux only")
@pytest.mark.parametrize("name", ["bomb.gz", "bomb.bz2", "bomb.zip"])
def test_a_file_that_swells_is_refused_under_a_cap_on_memory(cli, name):
    if name == "bomb.zip":
        zipped(name, {"a.csv.gz": gzip.compress(MEBIBYTE) * 4000})
    else:
        Path(name).write_bytes((gzip if name == "bomb.gz" else bz2).compress(MEBIBYTE) * 4000)
    command = (
        f"ulimit -d 1500000; {sys.executable} -m aftercast convert {name} --variable wind_gust"
    )
    done = subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)
    assert done.returncode == 1 and "swells to over 200 times" in done.stderr


def test_pipes_serve_a_grid_and_a_command_that_reads_twice(cli):
    grib = shared("faults", "grib")
    cli("simulate a.csv --stations 2 --days 60 --leads 2 --predictors 0")
    script = (
        f"cat {grib}/not-recognised.grib2.bz2 | $0 -m aftercast convert - --variable temperature"
        f" --stations <(cat {grib}/stations.csv)\n"
        "$0 -m aftercast compare <(gzip -c a.csv) --variable wind_gust --methods raw"
        " --test-from 2020-02-10"
    )
    done = subprocess.run(
        ["bash", "-ec", script, sys.executable], capture_output=True, text=True, check=False
    )
    assert done.returncode == 0 and "\nA,2024-01-15" in done.stdout, done.stderr
