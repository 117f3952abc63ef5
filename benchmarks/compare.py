"""Whether a change alters what rtbci decides: `python -m benchmarks.compare COMMIT [OTHER_COMMIT]`.

Both versions calibrate and process the same recordings through the command line: each preset, with and without
`--learn`, on simulated recordings and, if RTBCI_DATA is set, on the public ones. Events and model files must be equal
to the last digit. A field that only the newer version has is listed, and is no difference.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from fnmatch import fnmatch
from itertools import zip_longest
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
PRESETS = "p300", "clean", "erp", "motion", "full"
SIMULATED = {
    "first.xdf": ["eeg.seed=1", "speller.text=CALIBRATE_ME"],
    "second.xdf": ["eeg.seed=2", "speller.text=HELLO_YOU"],
}


@dataclass(frozen=True)
class Case:
    name: str
    preset: str
    training: list[Path]
    test: Path


def cases(simulated: Path) -> Iterator[Case]:
    for preset in PRESETS:
        training = [] if preset == "clean" else [simulated / "first.xdf"]
        yield Case(f"simulated/{preset}", preset, training, simulated / "second.xdf")
    if "RTBCI_DATA" not in os.environ:
        return
    data = Path(os.environ["RTBCI_DATA"]).resolve()
    for folder in sorted([*data.glob("p300/*"), *data.glob("study/*")]):
        name = f"{folder.parent.name}/{folder.name}"
        yield Case(name, "p300", sorted(folder.glob("train*.xdf")), folder / "test_1.xdf")
    for preset in "erp", "motion":
        yield Case(f"real/{preset}", preset, [data / preset / "train.xdf"], data / preset / "test.xdf")
    for path in sorted(data.glob("artefacts/*.xdf")):
        yield Case(f"artefacts/{path.stem}", "clean", [], path)
    for path in sorted(data.glob("faults/*.xdf")):
        yield Case(f"faults/{path.stem}", "p300", [data / "p300/unicorn_s2/train_1.xdf"], path)


def export(commit: str, cache: Path) -> Path:
    """The commit's files, in a folder that also keeps its results."""
    git = ["git", "-C", str(ROOT)]
    tree = cache / subprocess.check_output([*git, "rev-parse", commit], text=True).strip()
    if not tree.exists():
        with tarfile.open(fileobj=io.BytesIO(subprocess.check_output([*git, "archive", commit]))) as archive:
            archive.extractall(tree, filter="data")
    return tree


def rtbci(tree: Path, folder: Path, *arguments: object, output: str = "printed.txt") -> None:
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", "rtbci", *map(str, arguments)]
    with (folder / output).open("wb") as printed:
        done = subprocess.run(command, cwd=folder, env=environment, stdout=printed, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command[2:])} failed in {tree}:\n{done.stderr}")


def run_case(tree: Path, results: Path, case: Case) -> Path:
    folder = results / case.name
    if (folder / "done").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    for stale in folder.iterdir():
        stale.unlink()
    if case.training:
        rtbci(tree, folder, "calibrate", case.preset, *case.training, "-o", "calibrated.model", "--force")
        rtbci(tree, folder, "process", case.preset, case.test, "--model", "calibrated.model", output="fixed.jsonl")
        rtbci(tree, folder, "process", case.preset, case.training[0], "--learn", "first.model", output="first.jsonl")
        learning = "--model", "calibrated.model", "--learn", "later.model"
        rtbci(tree, folder, "process", case.preset, case.test, *learning, output="later.jsonl")
    else:
        rtbci(tree, folder, "process", case.preset, case.test, output="fixed.jsonl")
    (folder / "done").touch()
    return folder


def contents(path: Path) -> Iterator[Any]:
    """A file's events, or a model's members."""
    if path.suffix == ".jsonl":
        with path.open(encoding="utf-8") as lines:
            yield from (json.loads(line) | {"run": None} for line in lines)
    elif path.exists():
        with zipfile.ZipFile(path) as model:
            for name in sorted(model.namelist()):
                yield {name: json.loads(model.read(name)) if name.endswith(".json") else model.read(name)}


def differences(old: Any, new: Any, place: str, added: set[str]) -> Iterator[str]:
    if old == new:
        return
    if isinstance(old, dict) and isinstance(new, dict):
        added.update(f"{new.get('type', place)}.{key}" for key in new.keys() - old.keys())
        for key in old:
            yield from differences(old[key], new.get(key, "(missing)"), f"{place}.{key}", added)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for old_item, new_item in zip(old, new, strict=True):
            yield from differences(old_item, new_item, place, added)
    else:
        yield f"{place}: {old!r:.100} became {new!r:.100}"


def first_difference(old_folder: Path, new_folder: Path, added: set[str]) -> str | None:
    files = [*old_folder.iterdir(), *new_folder.iterdir()]
    for name in sorted({path.name for path in files if path.suffix in (".jsonl", ".model")}):
        for number, (old, new) in enumerate(zip_longest(contents(old_folder / name), contents(new_folder / name))):
            for difference in differences(old, new, name, added):
                return f"{difference} (entry {number + 1})"
    return None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("old", help="a commit")
    parser.add_argument("new", nargs="?", help="another; default: the working tree")
    parser.add_argument("--only", nargs="+", default=["*"], help="patterns of cases, such as simulated/* or */bci2000")
    parser.add_argument("--cache", type=Path, default=ROOT / "build/compare", help="keeps each commit's results")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    old_tree = export(options.old, options.cache.resolve())
    new_tree = export(options.new, options.cache.resolve()) if options.new else ROOT
    for name, settings in SIMULATED.items():
        if not (old_tree / name).exists():
            rtbci(old_tree, old_tree, "simulate", "full", "-o", name, *(f"--set={one}" for one in settings))
    chosen = [case for case in cases(old_tree) if any(fnmatch(case.name, pattern) for pattern in options.only)]
    if not chosen:
        sys.exit("No case has such a name.")
    added: set[str] = set()
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(options.jobs) as pool:
        new_results = new_tree / "results" if options.new else Path(scratch)

        def compare(case: Case) -> bool:
            old_folder = run_case(old_tree, old_tree / "results", case)
            difference = first_difference(old_folder, run_case(new_tree, new_results, case), added)
            print(f"{case.name}: {difference or 'same'}", flush=True)
            return difference is None

        same = sum(pool.map(compare, chosen))
    print(f"{same} of {len(chosen)} cases are the same. New fields: {', '.join(sorted(added)) or 'none'}")
    return int(same < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
