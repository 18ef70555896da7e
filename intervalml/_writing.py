"""The one way in which a file is written: an earlier one stays until the new one is whole."""

from __future__ import annotations

import errno
import io
import os
import shutil
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PosixPath, WindowsPath
from typing import Any, BinaryIO

# A file may be writable and yet not replaceable: its folder is closed, or it is mounted by itself.
_NOT_REPLACEABLE = errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY, errno.EXDEV
_MOST_LINKS = 40  # in a chain of symbolic links, as on Linux


def check_destination(destination: Any) -> None:
    """Raise now what `write` would raise after the work. It changes no file."""
    path = _local_path(destination)
    if path is None:
        if not hasattr(destination, "open"):
            _check_file_object(destination)
        return
    with _naming(path):
        if _is_stream(path):  # opening a pipe would wait for its reader, and closing it end it
            if not os.access(path, os.W_OK):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        elif path.exists():
            os.close(os.open(path, os.O_WRONLY))
        else:
            with _draft_beside(path.resolve()):
                pass


def write(destination: Any, content: bytes) -> None:
    """Write to a path, or to an open file, which is left open. A text file needs UTF-8 content."""
    check_destination(destination)
    path = _local_path(destination)
    if path is not None:
        with _naming(path):
            if _is_stream(path):
                _write_stream(path, content)
            else:
                _write_file(path.resolve(), content)
    elif hasattr(destination, "open"):  # a path in an archive, or on a remote store
        with destination.open(mode="wb") as file:
            file.write(content)
    elif _takes_text(destination):
        try:
            text = content.decode()
        except UnicodeDecodeError:
            raise TypeError('This is not text, so open the file with the mode "wb".') from None
        destination.write(text)
    else:
        destination.write(content)


def _local_path(destination: Any) -> Path | None:
    if isinstance(destination, str | PosixPath | WindowsPath):
        return Path(destination)
    is_plain = isinstance(destination, os.PathLike) and not hasattr(destination, "open")
    return Path(os.fsdecode(destination)) if is_plain else None


def _check_file_object(file: Any) -> None:
    if not hasattr(file, "write"):
        raise ValueError(f"Give a path or an open file to write to, not {type(file).__name__}.")
    if isinstance(file, io.IOBase) and (file.closed or (file.readable() and not file.writable())):
        raise io.UnsupportedOperation("The file is not open for writing.")


def _takes_text(file: Any) -> bool:
    return isinstance(file, io.TextIOBase) or bool(getattr(file, "encoding", None))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """An error names the caller's path, and not the draft's."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None


def _is_stream(path: Path) -> bool:
    """Whether it is a device, a pipe or an open descriptor, none of which can be replaced."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode)) or _descriptor(path) is not None


def _descriptor(path: Path) -> str | None:
    """The number of the open file that a path leads to, as /dev/stdout does to "1"."""
    for _ in range(_MOST_LINKS):
        if path.parent.resolve() == Path("/dev/fd").resolve():
            return path.name
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _write_stream(path: Path, content: bytes) -> None:
    number = _descriptor(path)
    # Opening standard output anew would empty a file that the shell has sent it to.
    is_standard = number in ("1", "2")
    if is_standard and sys.stdout is not None:
        sys.stdout.flush()
    with open(int(str(number)) if is_standard else path, "wb", closefd=not is_standard) as file:
        file.write(content)


def _write_file(path: Path, content: bytes) -> None:
    try:
        with _draft_beside(path) as draft:
            if path.exists():
                _copy_permissions(path, draft.name)
            draft.write(content)
            draft.flush()
            os.fsync(draft.fileno())  # or a crash could leave the name on an empty file
            draft.close()
            os.replace(draft.name, path)
    except OSError as error:
        if error.errno not in _NOT_REPLACEABLE or not path.exists():
            raise
        _overwrite(path, content)


@contextmanager
def _draft_beside(path: Path) -> Iterator[BinaryIO]:
    """A new file in the same folder, which is removed unless it has been renamed."""
    name = path.with_name(f".intervalml-{os.urandom(8).hex()}.tmp")
    # One that will replace a file is private until it has that file's permissions.
    mode = 0o600 if path.exists() else 0o666
    try:
        with open(name, "xb", opener=lambda file, flags: os.open(file, flags, mode)) as draft:
            yield draft
    finally:
        with suppress(OSError):
            name.unlink()


def _copy_permissions(source: Path, draft: str) -> None:
    """As far as the file system and the user's rights allow. Writing then renews the time."""
    if hasattr(os, "chown"):
        status = source.stat()
        for owner, group in (-1, status.st_gid), (status.st_uid, -1):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        shutil.copystat(source, draft)


def _overwrite(path: Path, content: bytes) -> None:
    """In place. The end goes first, so that a full disk shows before anything is overwritten."""
    size = path.stat().st_size
    try:
        with path.open("ab") as file:
            file.write(content[size:])
    except OSError:
        os.truncate(path, size)
        raise
    with path.open("r+b") as file:
        file.write(content[:size])
        file.truncate(len(content))
