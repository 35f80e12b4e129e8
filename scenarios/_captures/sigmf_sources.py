"""Where a SigMF recording's metadata and dataset are: in a pair of files, or in an archive."""

import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from scenarios._captures.formats import header_of
from waveforms._core import checks, progress_bar

MAX_METADATA_BYTES = 2**28
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    RuntimeError,
    UnicodeError,
)


class Dataset(NamedTuple):
    """`size` bytes from `offset` in a file. If that is `temporary`, whoever reads it removes it."""

    path: Path
    offset: int
    size: int
    temporary: bool = False


class Source(NamedTuple):
    """`dataset(name)` takes core:dataset or "", and raises a LookupError with the name of a missing one."""

    name: str
    metadata: bytes
    dataset: Callable[[str], Dataset]


class _Member(NamedTuple):
    """`offset` is None unless its bytes lie in the archive as they are."""

    size: int
    offset: int | None
    open: Callable[[], Any]


def pair_of(path: Path) -> tuple[Path, Path]:
    """The metadata and data files that go with either: as they exist, or in the letter case of its ending."""

    def sibling(ending: str) -> Path:
        usual = path.with_suffix(ending.upper() if path.suffix.isupper() else ending)
        if usual.exists() or not path.parent.is_dir():
            return usual
        others = (each for each in path.parent.iterdir() if each.stem == path.stem)
        return next((each for each in others if each.suffix.lower() == ending), usual)

    return sibling(_META), sibling(_DATA)


@contextmanager
def source_of(path: Path, recording: str | None) -> Iterator[Source]:
    """An archive is told by its content, since compressed ones are often named .sigmf too."""
    header, ending = header_of(path), path.suffix.lower()
    is_metadata = ending in (_META, ".sigmf-collection") or (header and "metadata" in header.title)
    if is_metadata or ending == _DATA or (not header and ".sigmf" not in path.name.lower()):
        if recording not in (None, path.stem):
            raise ValueError(f"recording={recording!r} is for archives, and {path} is none; leave it out.")
        yield _pair(path, path if is_metadata else pair_of(path)[0])
        return
    from tqdm.utils import CallbackIOWrapper

    with ExitStack() as stack:
        stream = stack.enter_context(open(path, "rb"))
        bar = stack.enter_context(progress_bar(None, path.stat().st_size, "B", scaled=True))
        watched = CallbackIOWrapper(lambda _: bar.update(stream.tell() - bar.n), stream)
        try:
            is_zip = header is not None and "zip archive" in header.title
            yield _in_archive(path, dict(_zipped(watched) if is_zip else _tarred(watched)), recording)
        except (*_DAMAGE, OSError) as error:
            if isinstance(error, OSError) and error.filename:
                raise
            reason = str(error).partition("\n")[0].rstrip(":")
            raise ValueError(
                f"{path} is truncated or not a SigMF archive ({reason}); copy it again."
            ) from None


def _pair(path: Path, meta: Path) -> Source:
    if not meta.is_file():
        raise ValueError(
            f"{meta} is missing; put it beside {path.name}, or read the samples with --format and "
            "--sample-rate."
        )

    def dataset(name: str) -> Dataset:
        data = meta.parent / name if name else pair_of(path)[1]
        if not data.is_file():
            raise LookupError(data)
        return Dataset(data, 0, data.stat().st_size)

    _check_size(str(meta), meta.stat().st_size)
    return Source(str(path), meta.read_bytes(), dataset)


def _check_size(name: str, size: int) -> None:
    checks.size_limit(f"The size of {name} in bytes", size, MAX_METADATA_BYTES, "remove some annotations")


def _zipped(stream: IO[bytes]) -> Iterator[tuple[str, _Member]]:
    archive = zipfile.ZipFile(stream)
    for each in archive.infolist():
        yield each.filename.replace("\\", "/"), _Member(each.file_size, None, partial(archive.open, each))


def _tarred(stream: IO[bytes]) -> Iterator[tuple[str, _Member]]:
    archive = tarfile.open(fileobj=stream)  # noqa: SIM115 (it holds nothing but the stream)
    unpacked: Any = archive.fileobj
    for each in archive.getmembers():
        if each.isfile():
            offset = each.offset_data if unpacked is stream and not each.issparse() else None
            yield each.name, _Member(each.size, offset, partial(archive.extractfile, each))
    while unpacked.read(2**20):  # a compressed stream's own checksum comes at its very end
        pass


def _in_archive(path: Path, members: dict[str, _Member], recording: str | None) -> Source:
    # macOS adds a ._ twin of each file, for its attributes.
    files = {PurePosixPath(name): each for name, each in members.items()}
    metas = [each for each in files if each.suffix.lower() == _META and not each.name.startswith("._")]
    if not metas:
        raise ValueError(f"{path} is truncated or not a SigMF archive: it holds no {_META} file; unpack it.")
    unique = len({each.stem for each in metas}) == len(metas)
    chosen = [
        each
        for each in metas
        if recording in (None, each.stem, each.name, str(each), str(each.with_suffix("")))
    ]
    if len(chosen) != 1:
        names = ", ".join(each.stem if unique else str(each.with_suffix("")) for each in metas)
        problem = "several recordings" if chosen else f"no recording {recording!r}"
        raise ValueError(
            f"{path} holds {problem}; choose one of {names} with --recording or --reference-recording "
            "(recording= in Python)."
        )
    (meta,) = chosen

    def dataset(name: str) -> Dataset:
        def fits(each: PurePosixPath) -> bool:
            return each.name == name if name else (each.stem, each.suffix.lower()) == (meta.stem, _DATA)

        found = [each for each in files if each.parent == meta.parent and fits(each)]
        if not found and len(metas) == 1:  # one that was renamed, or packed under the usual name
            found = [
                each for each in files if each.suffix.lower() == _DATA and not each.name.startswith("._")
            ]
        if len(found) != 1:
            raise LookupError(f"{path}: {name or meta.stem + _DATA}")
        member = files[found[0]]
        return _unpacked(path, member) if member.offset is None else Dataset(path, member.offset, member.size)

    title = f"{path} ({meta.stem})" if len(metas) > 1 else str(path)
    _check_size(f"the metadata in {path}", files[meta].size)
    with files[meta].open() as stream:
        return Source(title, stream.read(), dataset)


def _unpacked(path: Path, member: _Member) -> Dataset:
    """A copy on disk, since a search reads backwards too, which a compressed stream cannot."""
    folder = tempfile.gettempdir()
    remedy = f"free some space in {folder}, or set TMPDIR to another folder"
    checks.size_limit(
        f"The size of {path} unpacked, in bytes,", member.size, shutil.disk_usage(folder).free, remedy
    )
    handle, name = tempfile.mkstemp(_DATA, "wavebound-")
    try:
        with open(handle, "wb") as target, member.open() as stream:
            shutil.copyfileobj(stream, target, 2**20)
    except BaseException:
        os.unlink(name)
        raise
    return Dataset(Path(name), 0, os.path.getsize(name), temporary=True)
