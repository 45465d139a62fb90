"""Writing files whole or not at all, and never over an input."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

from bmimap_bayes.common.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_targets(targets: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse targets that are inputs, under any name, or that are not ordinary files."""
    existing_inputs = [path for path in inputs if path.exists()]
    for target in targets:
        if not target.exists():
            continue
        if not target.is_file():
            raise InputError(f"{target} exists and is not a file. Choose another output name.")
        if any(target.samefile(path) for path in existing_inputs):
            raise InputError(f"{target} is an input and would be lost. Choose another output.")


@contextmanager
def staged_folder(folder: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into ``folder`` once all are written."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, and a folder is needed. Choose another output.")
    is_new = not folder.exists()
    scratch = None
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".bmimap-", dir=folder))
        yield scratch
        moves = {
            path: folder / path.relative_to(scratch)
            for path in scratch.rglob("*")
            if path.is_file()
        }
        check_targets(moves.values(), inputs)
        for path, target in moves.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    except OSError as error:
        raise InputError(
            f"cannot write in {folder}: {error.strerror or error}. Close any of its files that "
            "are open elsewhere, or choose another output."
        ) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # succeeds only if nothing was written


@contextmanager
def staged_file(path: PathLike, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch path that replaces ``path`` once it is written."""
    path, inputs = Path(path), list(inputs)
    check_targets([path], inputs)
    with staged_folder(path.parent, inputs) as scratch:
        yield scratch / path.name
