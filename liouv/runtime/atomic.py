"""Writing files safely: a crash leaves the old one or the new one, and never a part."""

import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PathLike = str | os.PathLike[str]
STANDARD_OUTPUT = 1
_MAX_LINKS = 40
# Other endings, as in "state.ckpt" or "run_W3.5", promise nothing.
_FORMATS = (
    "arrow bson bz2 csv db doc docx eps feather fits gif gz h5 hdf hdf5 htm html ipynb jld jld2 "
    "joblib jpeg jpg json jsonl mat md nc ndjson npy npz ods orc parquet pdf pickle pkl png pq ps "
    "pt py rds sh sqlite svg tab tar tex text tgz tif tiff toml tsv txt xls xlsx xml xz yaml yml "
    "zarr zip zst"
)


class WriteError(OSError):
    """A file could not be written; the message names it and the cause."""

    def __str__(self) -> str:
        return str(self.strerror)


@contextmanager
def writing_to(path: PathLike, advice: str = "") -> Iterator[None]:
    """Turn the system's errors into a `WriteError` about `path`."""
    try:
        yield
    except (WriteError, BrokenPipeError):
        raise
    except OSError as error:
        name = "standard output" if descriptor_of(path) == STANDARD_OUTPUT else path
        text = f"cannot write {name}: {error.strerror or error}"
        raise WriteError(error.errno, f"{text}; {advice}" if advice else text) from None


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A seekable stream whose content becomes the file `path` if the block succeeds.

    "-" and /dev/stdout are standard output, which is added to, like any open descriptor.
    """
    if (descriptor := descriptor_of(path)) is not None:
        with writing_to(path), tempfile.TemporaryFile() as spool:
            yield spool
            spool.seek(0)
            _copy_to_descriptor(spool, descriptor)
        return
    check_writable(path)
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex}.tmp")
    try:
        with writing_to(path, "the previous file is kept" if target.exists() else ""):
            with open(scratch, "w+b") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(OSError):  # there may be no old file, or no modes on this file system
                shutil.copymode(target, scratch)
            os.replace(scratch, target)
    finally:
        with suppress(OSError):
            scratch.unlink()


def check_writable(path: PathLike) -> None:
    """Fail before a long computation rather than after it, unless `path` can be a file."""
    if descriptor_of(path) is not None:
        raise ValueError(f"{path} is a stream, and this needs a file that can be read again")
    target = Path(os.path.realpath(path))
    if os.fspath(path).endswith(os.sep) or (os.path.lexists(target) and not target.is_file()):
        raise IsADirectoryError(f"cannot write {path}: it is not a regular file")
    if not os.path.isdir(target.parent):
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"cannot write {path}: its folder is read-only")
    if len(os.fsencode(target.name)) > 255:
        raise OSError(f"cannot write {path}: its name is too long")


def check_suffix(path: PathLike, accepted: Sequence[str], advice: str) -> None:
    """Raise if `path` ends as a known format does, other than the `accepted` ones."""
    suffix = Path(path).suffix.lower()
    if suffix[1:] in _FORMATS.split() and suffix not in accepted:
        raise ValueError(f"cannot write {path} as {suffix}: {advice}")


@contextmanager
def turn_at(path: Path, patience: float) -> Iterator[None]:
    """Hold the file's lock, unless that takes over `patience` seconds or there are no locks.

    NFS, Lustre and Cray's DVS may refuse `flock`, each with an error of its own.
    """
    from filelock import FileLock

    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(FileLock(path, timeout=patience))
        yield


def descriptor_of(path: PathLike) -> int | None:
    """The open descriptor that `path` stands for, as "-" and /dev/stdout do for 1."""
    if path == "-":
        return STANDARD_OUTPUT
    name = os.path.abspath(path)
    # Resolving the last link too would give the file that the descriptor is redirected to.
    for _ in range(_MAX_LINKS):
        folder = os.path.realpath(os.path.dirname(name))
        name = os.path.join(folder, os.path.basename(name))
        if match := re.fullmatch(rf"/(?:dev|proc/{os.getpid()})/fd/([0-9]+)", name):
            return int(match[1])
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return {"/dev/stdout": STANDARD_OUTPUT, "/dev/stderr": 2}.get(name)


def same_file(first: PathLike, second: PathLike) -> bool:
    """Whether two names, which need not exist yet, lead to one file."""
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.realpath(first) == os.path.realpath(second)


def _copy_to_descriptor(source: BinaryIO, descriptor: int) -> None:
    text = {STANDARD_OUTPUT: sys.stdout, 2: sys.stderr}.get(descriptor)
    if text is None:
        with open(descriptor, "wb", closefd=False) as stream:
            shutil.copyfileobj(source, stream)
    elif hasattr(text, "buffer"):
        text.flush()
        shutil.copyfileobj(source, text.buffer)
        text.buffer.flush()
    else:  # a notebook's output takes only text
        try:
            text.write(source.read().decode())
        except UnicodeDecodeError:
            raise OSError("it takes only text here") from None
