"""Results on disk.

    manifest.json
    chunks/00000/steps.parquet, ...
    unfinished/      a run under way, or stopped, in the same layout

A run fills `unfinished` and takes the folder's place only when it is done, so a stopped run costs no earlier results.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from dlr_opf.inputs.errors import InputError
from dlr_opf.results.schema import widened
from dlr_opf.results.tables import Chunk, Results

FORMAT = "dlr-opf results"
FORMAT_VERSION = 1

_MANIFEST, _CHUNKS, _UNFINISHED = "manifest.json", "chunks", "unfinished"


def load_results(folder: str | os.PathLike[str]) -> Results:
    """Open a results folder. For a run that was stopped, `manifest["complete"]` is false."""
    folder = Path(folder).absolute()
    home = folder if (folder / _MANIFEST).exists() or not (folder / _UNFINISHED).is_dir() else folder / _UNFINISHED
    manifest = _read_manifest(home)

    def pieces(table: str) -> Iterator[pa.Table]:
        if _read_manifest(home) != manifest:
            raise InputError(f"{folder}: another run has replaced these results. Open them again with load_results.")
        if manifest["complete"]:
            paths = [
                home / _CHUNKS / _chunk_name(number) / f"{table}.parquet"
                for number in manifest["chunks"].get(table, [])
            ]
        else:
            paths = sorted((home / _CHUNKS).glob(f"[0-9]*/{table}.parquet"))
        for path in paths:
            try:
                yield widened(table, pq.ParquetFile(path).read())
            except (OSError, pa.ArrowException):
                raise InputError(
                    f"{path}: missing or damaged. Copy the whole folder, or run the study again."
                ) from None

    return Results(manifest, pieces, folder)


def store(folder: Path, manifest: dict[str, Any], chunks: Iterable[Chunk], *, overwrite: bool) -> Results:
    """The folder is checked before the first chunk is asked for."""
    unfinished = folder / _UNFINISHED
    with _writing_to(folder):
        _refuse_to_overwrite(folder, manifest, overwrite=overwrite)
        shutil.rmtree(unfinished, ignore_errors=True)
        (unfinished / _CHUNKS).mkdir(parents=True)
        _write_manifest(unfinished, manifest | {"complete": False})
    stored: dict[str, list[int]] = {}
    for number, chunk in enumerate(chunks):
        with _writing_to(folder):
            _write_chunk(unfinished / _CHUNKS, number, chunk)
        for table in chunk:
            stored.setdefault(table, []).append(number)
    with _writing_to(folder):
        _write_manifest(unfinished, manifest | {"chunks": stored})
        (folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(folder / _CHUNKS, ignore_errors=True)
        for name in (_CHUNKS, _MANIFEST):
            (unfinished / name).rename(folder / name)
        unfinished.rmdir()
    return load_results(folder)


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = error.strerror or error
        cure = "Free some space, or choose" if error.errno == errno.ENOSPC else "Choose"
        raise InputError(f"{folder}: results cannot be written ({reason}). {cure} another folder.") from None


def _refuse_to_overwrite(folder: Path, manifest: dict[str, Any], *, overwrite: bool) -> None:
    """The same run may replace itself. Files that are not ours are never touched."""
    homes = [home for home in (folder, folder / _UNFINISHED) if (home / _MANIFEST).exists()]
    theirs = [_read_manifest(home) for home in homes]
    if not overwrite and any(other["fingerprint"] != manifest["fingerprint"] for other in theirs):
        raise InputError(f"{folder} holds the results of another run. Choose another folder, or pass --overwrite.")
    for name, owner in ((_CHUNKS, folder), (_UNFINISHED, folder / _UNFINISHED)):
        if (folder / name).exists() and owner not in homes and not homes:
            raise InputError(f"{folder / name} is in the way, and is not part of any results. Choose another folder.")


def _chunk_name(number: int) -> str:
    return f"{number:05d}"


def _write_chunk(chunks: Path, number: int, chunk: Chunk) -> None:
    draft = chunks / "draft"
    draft.mkdir()
    for name, table in chunk.items():
        pq.write_table(table, draft / f"{name}.parquet", compression="zstd")
    draft.rename(chunks / _chunk_name(number))


def _write_manifest(home: Path, manifest: dict[str, Any]) -> None:
    draft = home / f"{_MANIFEST}.draft"
    draft.write_text(json.dumps(manifest, indent=2, ensure_ascii=False) + "\n", encoding="utf-8", errors="replace")
    draft.replace(home / _MANIFEST)


def _read_manifest(home: Path) -> dict[str, Any]:
    path = home / _MANIFEST
    try:
        manifest = json.loads(path.read_bytes())
    except OSError:
        raise InputError(
            f"{home}: no results here, as there is no {_MANIFEST}. Name the folder that a run wrote."
        ) from None
    except ValueError:
        manifest = None
    if not (
        isinstance(manifest, dict)
        and manifest.get("format") == FORMAT
        and isinstance(manifest.get("format_version"), int)
    ):
        raise InputError(f"{path}: damaged, or not written by dlr-opf. Name another folder.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: results format {manifest['format_version']} is newer than {FORMAT_VERSION}. Upgrade dlr-opf."
        )
    return manifest
