"""Every public name is documented with an example that works, and the layout's rules hold."""

import ast
import doctest
import inspect
import shutil

import pytest

import rtbci
from tests.support import ROOT

PUBLIC = {name: getattr(rtbci, name) for name in rtbci.__all__}
PUBLIC |= {f"speller.{name}": getattr(rtbci.speller, name) for name in rtbci.speller.__all__}
# A part imports only those before it.
PARTS = (
    "events base kernels devices dsp language streams stages engine speller "
    "recordings offline lsl amplifier bus live simulation web app cli"
)


@pytest.fixture
def example_folder(files, tmp_path, monkeypatch):
    """The files that the examples name."""
    for name, source in {"first.xdf": "training.xdf", "second.xdf": "later.xdf", "me.model": "full.model"}.items():
        shutil.copy(files / source, tmp_path / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_its_docstring_works(name, example_folder):
    examples = doctest.DocTestFinder().find(PUBLIC[name], name, globs=dict(vars(inspect.getmodule(PUBLIC[name]))))
    runner, complaints = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE), []
    for example in examples:
        runner.run(example, out=complaints.append)
    assert runner.tries and not complaints, "".join(complaints)


def test_the_python_page_works_from_top_to_bottom(example_folder):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    blocks, names = [block.partition("```")[0] for block in page.split("```python\n")[1:]], {}
    for block in blocks:
        exec(block, names)
    assert len(blocks) > 3 and names["scores"]["auc"].min() > 0.8


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_up_the_layout_and_take_nothing_private():
    order, faults = PARTS.split(), []
    for path in (ROOT / "rtbci").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "rtbci").parts[0]
        for module in imported_modules(path):
            package, part, *_ = [*module.split("."), ""]
            last = module.rpartition(".")[2]
            if package == "rtbci" and part in order and order.index(part) > order.index(own):
                faults.append(f"{path.name} imports {module}, which comes after {own}")
            if package == "rtbci" and last.startswith("_") and not last.startswith("__"):
                faults.append(f"{path.name} imports the private {module}")
            if own != {"pylsl": "lsl", "zmq": "bus"}.get(package, own):
                faults.append(f"{path.name} imports {package}")
    assert not faults
