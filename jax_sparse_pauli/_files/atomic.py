"""Writing a file completely or not at all."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


def require_writable(path: Path) -> Path:
    """The file that `path` leads to through any links, if it may be replaced or made."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its directory does not exist", str(path))
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "It is a directory, not a file", str(path))
    if os.path.lexists(target) and not target.is_file():
        raise OSError(errno.EINVAL, "It exists and is not an ordinary file", str(path))
    # A rename would replace a read-only file without complaint.
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "The file is read-only", str(path))
    if not os.access(target.parent, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, "Its directory is read-only", str(path))
    return target


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A stream whose contents take the place of `path` if the block ends without an error."""
    target = require_writable(path)
    # Not `tempfile`, whose files only their owner can read.
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is not None:
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
