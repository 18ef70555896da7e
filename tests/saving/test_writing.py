"""A write that fails loses nothing, and one that succeeds changes only the contents."""

import errno
import io
import os
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import intervalml as iml
from intervalml import _writing
from intervalml._reporting.page import answers
from intervalml.cli import fitting, main

from ..support import BOUNDS

resource = pytest.importorskip("resource", reason="links, pipes and limits are those of POSIX")
FIT = ["fit", "cosmesis", BOUNDS + "1"]


@pytest.fixture
def res(cosmesis):
    return iml.survreg(BOUNDS + "1", cosmesis, robust=True)


@pytest.fixture
def earlier(tmp_path):
    path = tmp_path / "earlier"
    path.write_bytes(b"kept")
    return path


def past_the_quota(write):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        with pytest.raises(OSError, match=r"too large.*earlier"):
            write()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def command(*flags, **streams):
    line = [sys.executable, "-m", "intervalml", *flags]
    return subprocess.run(line, cwd=Path(__file__).parents[2], text=True, **streams)


def test_a_full_disk_costs_neither_the_file_nor_the_rows(res, earlier):
    res.report(io.BytesIO())  # matplotlib may write its list of fonts
    past_the_quota(lambda: res.save(earlier, remove_data=True))
    past_the_quota(lambda: res.report(earlier))
    assert [path.read_bytes() for path in earlier.parent.iterdir()] == [b"kept"]
    assert len(res.resid) == 95
    res.save(earlier, remove_data=True)
    assert res.endog is iml.IntervalResults.load(earlier).endog is None


def test_an_interrupt_leaves_no_draft(earlier, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(os, "fsync", interrupt)
    with pytest.raises(KeyboardInterrupt):
        _writing.write(earlier, b"new")
    assert [path.read_bytes() for path in earlier.parent.iterdir()] == [b"kept"]


def test_links_and_permissions_stay(earlier):
    link, new, usual = (earlier.with_name(name) for name in ("link", "n" * 250, "usual"))
    link.symlink_to(earlier.name)
    earlier.chmod(0o640)
    os.utime(earlier, (0, 0))
    _writing.write(link, b"new")
    assert link.is_symlink()
    assert (earlier.read_bytes(), earlier.stat().st_mode & 0o777) == (b"new", 0o640)
    assert earlier.stat().st_mtime > 0
    _writing.write(new, b"new")
    usual.touch()
    assert new.stat().st_mode == usual.stat().st_mode


def test_a_file_in_a_closed_folder_is_overwritten_if_there_is_room(earlier, monkeypatch):
    def refuse(_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(_writing, "_draft_beside", refuse)
    past_the_quota(lambda: _writing.write(earlier, b"x" * 200))
    assert earlier.read_bytes() == b"kept"
    for content in b"much longer", b"less":
        _writing.write(earlier, content)
        assert earlier.read_bytes() == content


def test_pipes_archives_and_open_files(res, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        received = pool.submit((tmp_path / "pipe").read_bytes)
        res.save(tmp_path / "pipe")
    file = io.BytesIO()
    res.save(file)
    with zipfile.ZipFile(tmp_path / "fits.zip", "w") as archive:
        res.save(zipfile.Path(archive, "fit"))
        assert received.result() == file.getvalue() == archive.read("fit")


@pytest.mark.parametrize("name", ["absent/page.html", ".", "earlier/page.html"])
def test_the_destination_is_checked_before_the_work(res, earlier, monkeypatch, capsys, name):
    path = earlier.parent / name
    monkeypatch.setattr(answers, "gather", pytest.fail)
    monkeypatch.setattr(fitting, "_read", pytest.fail)
    with pytest.raises(OSError, match=path.name):
        res.report(path)
    assert main([*FIT, "--report", str(path)]) == 1
    assert str(path) in capsys.readouterr().err


def test_a_page_joins_the_file_that_the_output_is_sent_to(earlier):
    with earlier.open("a") as file:
        command(*FIT, "--robust", "--report", "/dev/stdout", stdout=file, check=True)
    text = earlier.read_text("utf-8")
    assert text.startswith("kept<!DOCTYPE html>")
    assert "</html>\nFormula:" in text


@pytest.mark.parametrize("flags", [["datasets"], ["--help"]])
def test_output_that_cannot_be_written_is_one_line(earlier, flags):
    with earlier.open() as read_only:
        done = command(*flags, stdout=read_only, stderr=subprocess.PIPE)
    assert done.returncode == 1
    assert done.stderr.startswith("intervalml: error: The output could not be written")
    assert done.stderr.count("\n") == 1
