"""Reading files as people save them, and writing files that are never left half done."""

import codecs
import itertools
import os
import re
import secrets
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from os import PathLike
from pathlib import Path

from ..errors import FluxcalWarning, InputError

FilePath = str | PathLike[str]
EARLIER = "earlier"

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_bytes(path: FilePath, what: str, megabytes: int, first: int | None = None) -> bytes:
    """Return a file of at most ``megabytes``, or only its ``first`` bytes."""
    limit = megabytes * 10**6
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > limit
            # A pipe reports no size, so the read is bounded too.
            data = b"" if too_large else file.read(first or limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read the {what} {path}: {reason}. Check the path.") from None
    if too_large or len(data) > limit:
        raise InputError(
            f"The {what} {path} is larger than the limit of {megabytes:,} MB. "
            "Check that it is the right file."
        )
    return data


def read_text(path: FilePath, what: str, megabytes: int) -> str:
    """Return the text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines."""
    data = read_bytes(path, what, megabytes)
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    guessed = False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Byte by byte, since a UTF-8 file may have been edited once in a legacy code page.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(_LEGACY), True
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"The {what} {path} is not text, or is cut short. Save it as UTF-8 text.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if guessed:
        _warn_about_code_page(text, f"The {what} {path}")
    if not text.isascii():
        text = re.sub("[\u00a0\u2009\u202f]", " ", re.sub("[\ufeff\u200b]", "", text))
    if not text or text.isspace():
        raise InputError(f"The {what} {path} is empty. Check that it is the right file.")
    return text


def _warn_about_code_page(text: str, source: str) -> None:
    # The signs in units are the same in the common code pages, and comments do not matter.
    if doubtful := re.search(r"^[^#\n]*?([^\x00-\x7fµ°±\xa0\ufeff])", text, re.MULTILINE):
        line = text.count("\n", 0, doubtful.start()) + 1
        warnings.warn(
            f"{source} is not UTF-8 and was read as Windows-1252, which gives {doubtful[1]!r} "
            f"in line {line}. If that is wrong, save it as UTF-8.",
            FluxcalWarning,
            stacklevel=4,
        )


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of ``path`` once it is completely written."""
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".{secrets.token_hex(6)}.part"
    try:
        temporary.touch(exist_ok=False)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another path.") from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: FilePath, text: str) -> None:
    """Write UTF-8 text. An existing file is replaced only once the new one is complete."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode())


def set_aside(paths: Sequence[Path]) -> Path | None:
    """Keep those of these neighbours that exist in earlier/TIME beside them; return that folder.

    Files are copied, so that a script reading one never finds it missing. Folders are moved.
    """
    present = [path for path in paths if path.exists()]
    if not present:
        return None
    written = datetime.fromtimestamp(max(path.stat().st_mtime for path in present))
    stem = present[0].parent / EARLIER / f"{written:%Y-%m-%d_%H-%M-%S}"
    names = itertools.chain([stem], (Path(f"{stem}_{count}") for count in itertools.count(2)))
    folder = next(name for name in names if not name.exists())
    try:
        folder.mkdir(parents=True)
        for path in present:
            (shutil.move if path.is_dir() else shutil.copy2)(path, folder / path.name)
    except OSError as error:
        raise InputError(
            f"Cannot keep a copy of {present[0]} in {folder}: {error.strerror or error}. Choose "
            "another path."
        ) from None
    return folder


@contextmanager
def keeping(path: FilePath) -> Iterator[Path | None]:
    """Yield a copy, in earlier/TIME, of a file that the block replaces whole or not at all."""
    file = Path(path)
    folder = set_aside([file]) if file.is_file() else None
    try:
        yield folder and folder / file.name
    except InputError:
        if folder is not None:
            shutil.rmtree(folder)
            with suppress(OSError):
                folder.parent.rmdir()
        raise
