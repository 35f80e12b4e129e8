"""Where a SigMF recording's metadata and dataset are: in a pair of files, or in an archive."""

import lzma
import os
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from scenarios._captures.formats import SIGMF_METADATA, ZIP_ARCHIVE, header_of
from waveforms._core import checks, progress_bar

MAX_METADATA_BYTES = 2**28
_META = ".sigmf-meta"
_DATA = ".sigmf-data"
# What the standard library raises for a damaged archive.
_ARCHIVE_ERRORS = (
    tarfile.TarError,
    zipfile.BadZipFile,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    RuntimeError,
    UnicodeError,
)


class MissingDatasetError(LookupError):
    """The dataset `name`, which the metadata describes, does not exist."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name


class Dataset(NamedTuple):
    """The samples, as `size` bytes from `offset` in a file. The reader must remove a `temporary` file."""

    path: Path
    offset: int
    size: int
    temporary: bool = False


class Source(NamedTuple):
    """A recording's name for messages, its metadata, and a function that locates its dataset.

    `dataset(name)` takes the value of core:dataset, or "" if there is none. It may raise
    `MissingDatasetError`.
    """

    name: str
    metadata: bytes
    dataset: Callable[[str], Dataset]


class _Member(NamedTuple):
    """A file in an archive. Its `offset` is None unless it is stored uncompressed and in one piece."""

    size: int
    offset: int | None
    open: Callable[[], Any]


def pair_of(path: Path) -> tuple[Path, Path]:
    """Return the metadata file and the data file of the pair that `path` belongs to.

    An existing file is found whatever the letter case of its ending. A new one follows the case of `path`.
    """

    def sibling(ending: str) -> Path:
        usual = path.with_suffix(ending.upper() if path.suffix.isupper() else ending)
        if usual.exists() or not path.parent.is_dir():
            return usual
        same_stem = (file for file in path.parent.iterdir() if file.stem == path.stem)
        return next((file for file in same_stem if file.suffix.lower() == ending), usual)

    return sibling(_META), sibling(_DATA)


@contextmanager
def source_of(path: Path, recording: str | None) -> Iterator[Source]:
    """Open a pair of files or an archive, and yield the recording in it.

    The kind of archive is recognised by its content, since compressed ones are often named .sigmf too.
    """
    header = header_of(path)
    ending = path.suffix.lower()
    is_metadata = ending in (_META, ".sigmf-collection") or header is SIGMF_METADATA
    is_dataset = ending == _DATA or (header is None and ".sigmf" not in path.name.lower())
    if is_metadata or is_dataset:
        if recording not in (None, path.stem):
            raise ValueError(f"recording={recording!r} is for archives, and {path} is not one; leave it out.")
        yield _in_pair(path, path if is_metadata else pair_of(path)[0])
        return
    from tqdm.utils import CallbackIOWrapper

    with ExitStack() as stack:
        stream = stack.enter_context(open(path, "rb"))
        bar = stack.enter_context(progress_bar(None, path.stat().st_size, "B", scaled=True))
        watched = CallbackIOWrapper(lambda _: bar.update(stream.tell() - bar.n), stream)
        try:
            members = _zip_members(watched) if header is ZIP_ARCHIVE else _tar_members(watched)
            yield _in_archive(path, dict(members), recording)
        except (*_ARCHIVE_ERRORS, OSError) as error:
            if isinstance(error, OSError) and error.filename:
                raise
            reason = str(error).partition("\n")[0].rstrip(":")
            raise ValueError(
                f"{path} is truncated or not a SigMF archive ({reason}); copy it again."
            ) from None


def _in_pair(path: Path, meta: Path) -> Source:
    """Return the recording whose metadata file is `meta`. `path` is the file that the user named."""
    if not meta.is_file():
        raise ValueError(
            f"{meta} is missing; put it beside {path.name}, or read the samples with --format and "
            "--sample-rate."
        )

    def dataset(name: str) -> Dataset:
        data = meta.parent / name if name else pair_of(path)[1]
        if not data.is_file():
            raise MissingDatasetError(str(data))
        return Dataset(data, 0, data.stat().st_size)

    _check_metadata_size(str(meta), meta.stat().st_size)
    return Source(str(path), meta.read_bytes(), dataset)


def _check_metadata_size(name: str, size: int) -> None:
    checks.size_limit(f"The size of {name} in bytes", size, MAX_METADATA_BYTES, "remove some annotations")


def _zip_members(stream: IO[bytes]) -> Iterator[tuple[str, _Member]]:
    archive = zipfile.ZipFile(stream)
    for info in archive.infolist():
        yield info.filename.replace("\\", "/"), _Member(info.file_size, None, partial(archive.open, info))


def _tar_members(stream: IO[bytes]) -> Iterator[tuple[str, _Member]]:
    archive = tarfile.open(fileobj=stream)  # noqa: SIM115 (it holds nothing but the stream)
    unpacked: Any = archive.fileobj
    is_compressed = unpacked is not stream
    for info in archive.getmembers():
        if info.isfile():
            offset = None if is_compressed or info.issparse() else info.offset_data
            yield info.name, _Member(info.size, offset, partial(archive.extractfile, info))
    while unpacked.read(2**20):  # a compressed stream's own checksum comes at its very end
        pass


def _in_archive(path: Path, members: dict[str, _Member], recording: str | None) -> Source:
    """Return the chosen recording among the `members` of the archive at `path`."""
    files = {PurePosixPath(name): member for name, member in members.items()}
    metas = _with_ending(files, _META)
    meta = _chosen_metadata(path, metas, recording)

    def dataset(name: str) -> Dataset:
        siblings = [file for file in files if file.parent == meta.parent]
        if name:
            candidates = [file for file in siblings if file.name == name]
        else:
            candidates = [
                file for file in siblings if file.stem == meta.stem and file.suffix.lower() == _DATA
            ]
        if not candidates and len(metas) == 1:  # the dataset was renamed, or packed under the usual name
            candidates = _with_ending(files, _DATA)
        if len(candidates) != 1:
            raise MissingDatasetError(f"{path}: {name or meta.stem + _DATA}")
        member = files[candidates[0]]
        return _unpacked(path, member) if member.offset is None else Dataset(path, member.offset, member.size)

    title = f"{path} ({meta.stem})" if len(metas) > 1 else str(path)
    _check_metadata_size(f"the metadata in {path}", files[meta].size)
    with files[meta].open() as stream:
        return Source(title, stream.read(), dataset)


def _with_ending(files: Iterable[PurePosixPath], ending: str) -> list[PurePosixPath]:
    """List the files with this ending, without the "._" files in which macOS keeps their attributes."""
    return [file for file in files if file.suffix.lower() == ending and not file.name.startswith("._")]


def _chosen_metadata(path: Path, metas: list[PurePosixPath], recording: str | None) -> PurePosixPath:
    """Return the metadata file that `recording` names, with or without its folder and its ending."""
    if not metas:
        raise ValueError(f"{path} is truncated or not a SigMF archive: it holds no {_META} file; unpack it.")
    chosen = [
        meta
        for meta in metas
        if recording in (None, meta.stem, meta.name, str(meta), str(meta.with_suffix("")))
    ]
    if len(chosen) == 1:
        return chosen[0]
    stems_differ = len({meta.stem for meta in metas}) == len(metas)
    names = ", ".join(meta.stem if stems_differ else str(meta.with_suffix("")) for meta in metas)
    problem = "several recordings" if chosen else f"no recording {recording!r}"
    raise ValueError(
        f"{path} holds {problem}; choose one of {names} with --recording or --reference-recording "
        "(recording= in Python)."
    )


def _unpacked(path: Path, member: _Member) -> Dataset:
    """Copy a member to a temporary file, since a search seeks backwards and a compressed stream cannot."""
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
