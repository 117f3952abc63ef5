"""The settings of a session: the preset's tables, what was saved, and a file given with --config, in layers."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from rtbci.app.sensors import Table
from rtbci.base.errors import InputError
from rtbci.base.files import read_toml

# A board that is tried with --config holds for that run, so it cannot stick unseen.
ONE_RUN_KEYS = {"speller": ("board", "boards")}
_IDENTITY_KEYS = "kind", "name", "type", "source_id", "hostname"  # which stage or stream a table is about


def read_settings(path: Path) -> Table:
    """A config's tables, with no relative path in them."""
    tables = read_toml(path)
    stages = tables.get("stages")
    for table in stages.values() if isinstance(stages, dict) else ():
        file, _, class_name = str(table.get("kind", "") if isinstance(table, dict) else "").rpartition(":")
        if file.endswith(".py"):
            table["kind"] = f"{(path.parent / file).resolve()}:{class_name}"
    return tables


def read_saved_settings(path: Path) -> Table:
    if not (tables := read_settings(path)):
        raise InputError("it has no settings in it")
    return tables


def overlay(under: Table, over: Table) -> Table:
    """The keys of both, with the values of `over`. The order of stages matters, so each keeps its neighbours."""
    order = list(over)
    for place, key in reversed(list(enumerate(under))):
        if key not in order:
            following = [order.index(one) for one in list(under)[place + 1 :]]
            earlier = [order.index(one) + 1 for one in list(under)[:place] if one in order]
            order.insert(min([*following, max(earlier, default=0)]), key)
    if over.keys() < under.keys():  # a file that only changes some says nothing about their order
        order = list(under)
    return {key: _overlaid(under.get(key), over[key]) if key in over else under[key] for key in order}


def _overlaid(under: Any, over: Any) -> Any:
    if not (isinstance(under, dict) and isinstance(over, dict)):
        return over
    # One amplifier's labels and unit must not be taken for another's.
    is_about_another = any(key in over and key in under and over[key] != under[key] for key in _IDENTITY_KEYS)
    return over if is_about_another else overlay(under, over)


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> Iterator[str]:
    """The dotted keys whose values `after` no longer has."""
    for key, value in before.items():
        if isinstance(value, dict) and isinstance(after.get(key), dict):
            yield from (f"{key}.{inner}" for inner in changed_keys(value, after[key]))
        elif after.get(key) != value:
            yield key


def without_one_run_keys(given: Table) -> Table:
    return {
        name: {key: value for key, value in table.items() if key not in ONE_RUN_KEYS[name]}
        if name in ONE_RUN_KEYS and isinstance(table, dict)
        else table
        for name, table in given.items()
    }
