"""Writing a file whole or not at all."""

from __future__ import annotations

import errno
import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

_NEW_FILE = 0o666  # less the user's umask
_WRITABLE = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
_UNSUPPORTED = (errno.EINVAL, errno.ENOSYS, errno.ENOTSUP)


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A reader finds the old file or the new one, never a part."""
    target = Path(path).expanduser().resolve()
    _require_writable(target, os.fspath(path))
    partial = target.with_name(f".{secrets.token_hex(6)}.partial")
    refusal = "its folder is read-only. Choose another"
    try:
        _write(partial, content, stat.S_IMODE(target.stat().st_mode) if target.exists() else None)
        # Windows refuses to replace a file that is open.
        refusal = "another program, such as Excel or Word, may have it open. Close it there"
        partial.replace(target)
    except OSError as error:
        if error.errno is None:
            raise
        reason = error.strerror
        if isinstance(error, PermissionError):
            reason = f"Cannot write the file: {refusal}"
        raise OSError(error.errno, reason, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _require_writable(target: Path, path: str) -> None:
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist. Make it first.")
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Add a file's name.")
    # Replacing a file asks only for the folder's permission, so the file's own is checked here.
    if target.exists() and not (target.stat().st_mode & _WRITABLE and os.access(target, os.W_OK)):
        raise PermissionError(
            f"Cannot write {path}: the file is read-only. Choose another name, or make it writable."
        )


def _write(path: Path, content: bytes, mode: int | None) -> None:
    """A new file. It starts with no more than `mode`, since some network shares refuse chmod."""

    def create(name: str, flags: int) -> int:
        return os.open(name, flags, _NEW_FILE if mode is None else mode)

    with open(path, "xb", opener=create) as file:
        file.write(content)
        file.flush()
        try:
            os.fsync(file.fileno())
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
    if mode is not None:
        with suppress(OSError):
            path.chmod(mode)
