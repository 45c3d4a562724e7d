"""The one way in for users' text, and the one way out for every file that we write."""

import codecs
import contextlib
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, suggestion
from ..machine import require_memory

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

TEXT_COST = 8  # bytes of memory for each byte of a text file, while it is decoded and parsed
BEGINNING = 4096  # bytes, enough to tell what kind of file it is
LARGEST_JOB = 2**20  # bytes of a file that is not a field; real ones have a few thousand
HEAD = 200  # bytes from which an encoding is guessed. In UTF-16 text, nearly every second one is 0

_unfinished: set[Path] = set()
PICTURES = (".png", ".pdf", ".svg", ".html")
SUFFIXES = (".h5", ".hdf5", ".json", ".csv", *PICTURES)
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def read_bytes(path: PathLike, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all of them."""
    try:
        if Path(path).is_char_device():  # these never end
            raise InputError(f"{path} is a device, not a file.")
        with Path(path).open("rb") as file:
            if count < 0:
                require_memory(TEXT_COST * os.fstat(file.fileno()).st_size, f"Reading {path}", "Use a smaller file.")
            return file.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def read_job_text(path: PathLike) -> str:
    """The text of a file that describes a job, and so is short."""
    data = read_bytes(path, LARGEST_JOB + 1)
    text = decoded(data, path)
    if len(data) > LARGEST_JOB:
        line = text.count("\n") + 1
        raise InputError(f"{path}, line {line}: the file goes on beyond {LARGEST_JOB} bytes, too long for a job.")
    return text


def read_text(path: PathLike) -> str:
    """The text of a file of any length."""
    return decoded(read_bytes(path), path)


def decoded(data: bytes, path: PathLike) -> str:
    """Text as editors save it: any Unicode encoding, with or without a mark, and any line ending.

    A byte that is not UTF-8 becomes U+FFFD: harmless in a comment, and an error wherever it would matter.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:HEAD].count(0) > len(data[:HEAD]) // 3:
        encoding = "utf-16-le" if data[1:HEAD:2].count(0) > data[:HEAD:2].count(0) else "utf-16-be"
    text = data.decode(encoding, errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}, line 1: the file is empty.")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: this is not a text file, or is damaged.")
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
    """A temporary path to write, which then replaces `path` in one step, with its mode. On a failure, `path` stays."""
    check_writable(path)
    target = Path(path).resolve()
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    _unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):  # there is no such file yet, or its file system has no modes
            shutil.copymode(target, temporary)
        temporary.replace(target)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(f"Cannot write {path}: {reason}. Free some space, or choose another place.") from None
    finally:
        temporary.unlink(missing_ok=True)
        _unfinished.discard(temporary)


def discard_unfinished() -> None:
    """Remove the temporary files that are being written, before the process ends abruptly."""
    for temporary in list(_unfinished):
        temporary.unlink(missing_ok=True)


def check_output(path: PathLike) -> str:
    """The suffix of a path that `save` can write."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"The suffix of {path} must name a format. {suggestion(suffix, SUFFIXES)}")
    check_writable(path)
    return suffix


def is_stored(path: PathLike) -> bool:
    """Whether this is, or is named as, a result that symrpa stored."""
    try:
        with Path(path).open("rb") as file:
            return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE or Path(path).suffix.lower() in (".h5", ".hdf5")
    except OSError:
        return False
