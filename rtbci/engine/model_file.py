"""The file in which a service that learns keeps its model, under the rules of base/store.py."""

import os
from contextlib import suppress
from pathlib import Path
from weakref import WeakValueDictionary

from rtbci.base.errors import InputError
from rtbci.base.files import MODEL, first_bytes, keep_old, numbered_copies
from rtbci.base.store import StoredFile
from rtbci.engine.model import Model, ModelSource, as_model, encode_model, load_model

MOST_OLD_MODELS = 10  # besides the very first


class ModelFile(StoredFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path, MODEL)
        self._newest: Model | None = None

    def read(self) -> Model | None:
        """The newest model, even if it could not be saved."""
        return self._newest if self.failure and self._newest else self.load(load_model)

    def write(self, model: Model) -> bool:
        """Returns False if the file held this very model already, and so was left alone."""
        content = encode_model(model)
        with suppress(InputError):
            if not self.failure and first_bytes(self.path, len(content) + 1) == content:
                return False
        self._newest = model
        self.save(content)
        return True

    def _before_replacing(self, old: bytes, new: bytes, is_known: bool) -> None:
        if is_known:
            return
        with suppress(InputError, OSError):  # first, since it makes room
            copies = [copy for copy in numbered_copies(self.path).values() if MODEL.recognises(copy)]
            for copy in copies[1 : 1 - MOST_OLD_MODELS]:
                copy.unlink()
        keep_old(self.path)


_in_use = WeakValueDictionary[Path, ModelFile]()


def model_file(path: Path) -> ModelFile:
    """The same object for the same file, so that `rtbci start` sees what its service has yet to save."""
    return _in_use.setdefault(path.resolve(), ModelFile(path))


def starting_model(source: ModelSource | None, learn: Path | None) -> Model | None:
    """The model to begin with. Where that is the file of `learn` and is damaged, its last good copy serves."""
    try:
        return as_model(source)
    except InputError:
        if not (learn and isinstance(source, str | os.PathLike) and Path(source).resolve() == learn.resolve()):
            raise
        file = model_file(learn)
        if (model := file.read()) is None:
            raise
        file.retry()
        return model
