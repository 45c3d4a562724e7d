"""The one way in for users' text, and the one way out for every file that we write."""

import codecs
import contextlib
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike) -> str:
    """A text file as editors save it: any Unicode encoding, with or without a mark, and any line ending.

    A byte that is not UTF-8 becomes U+FFFD: harmless in a comment, and an error wherever it would matter.
    """
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path} is empty.")
    if "\0" in text:
        raise InputError(f"{path} is not a text file, or is damaged.")
    return re.sub("\r+\n?", "\n", text).replace("\xa0", " ") if "\r" in text or "\xa0" in text else text


def check_writable(path: PathLike) -> None:
    """Refuse an output path that cannot work, before any time is spent."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {target.parent} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path to write, which then replaces `path` in one step. On any failure, `path` stays as it was."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"Cannot write {path}: {reason}. Free some space, or choose another place.") from None
    finally:
        temporary.unlink(missing_ok=True)
