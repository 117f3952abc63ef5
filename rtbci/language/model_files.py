"""Finds a causal language model's files, in a folder or on the Hugging Face hub. They are data, and never code."""

import importlib.util
import json
import re
import sys
from pathlib import Path
from typing import Any

from rtbci.base.errors import InputError

CONFIG, TOKENIZER, WEIGHTS = "config.json", "tokenizer.json", "model.safetensors"
_SHARD_INDEX = f"{WEIGHTS}.index.json"
_EXTRA_PACKAGES = "huggingface_hub", "safetensors", "tokenizers"
_HUB_NAME = re.compile(r"(\w[\w.-]*/)?\w[\w.-]*", re.ASCII)


def check_model_name(name: str) -> None:
    """Raise `InputError` for what can be seen to be wrong without loading anything."""
    if not all(map(importlib.util.find_spec, _EXTRA_PACKAGES)):
        raise InputError('a sentence model needs the extra `sentences`: pip install ".[sentences]" in rtbci\'s folder.')
    if _folder(name):
        for file in CONFIG, TOKENIZER:
            find_file(name, file)
        weight_files(name)
    elif not _HUB_NAME.fullmatch(name):
        raise InputError(f'"{name}" is neither a folder nor a name on the hub, such as "HuggingFaceTB/SmolLM2-135M".')


def _folder(name: str) -> Path | None:
    path = Path(name).expanduser()
    return path if name and path.is_dir() else None


def find_file(name: str, file: str) -> Path:
    """The hub is asked only for a file that is not in its cache on this computer."""
    if folder := _folder(name):
        if not (folder / file).is_file():
            raise InputError(f'"{folder}" has no {file}. A model needs {CONFIG}, {TOKENIZER} and {WEIGHTS}.')
        return folder / file

    from huggingface_hub import hf_hub_download, try_to_load_from_cache

    if isinstance(cached := try_to_load_from_cache(name, file), str):
        return Path(cached)
    print(f"fetching {file} of {name} from the Hugging Face hub.", file=sys.stderr)
    try:
        return Path(hf_hub_download(name, file))
    except Exception as error:  # the hub's client lets its HTTP library's errors through
        raise InputError(
            f"its {file} could not be downloaded ({type(error).__name__}). Check the name and the network, "
            "or give a folder."
        ) from None


def read_json(name: str, file: str) -> dict[str, Any]:
    fields: dict[str, Any] = json.loads(find_file(name, file).read_bytes())
    return fields


def weight_files(name: str) -> list[Path]:
    """Only safetensors: the other usual format is pickle, which can run code."""
    try:
        return [find_file(name, WEIGHTS)]
    except InputError as no_single_file:
        try:
            shards = read_json(name, _SHARD_INDEX)["weight_map"].values()
        except InputError:
            raise no_single_file from None
    return [find_file(name, f"{Path(shard).stem}.safetensors") for shard in sorted(set(shards))]
