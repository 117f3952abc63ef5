"""A person's folder, without the page."""

import errno
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from copy import deepcopy
from itertools import count

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import rtbci
from rtbci.app import holdings
from rtbci.app.folder import Folder
from rtbci.app.names import OWN_SUBFOLDERS, people_in
from rtbci.app.settings import overlay
from rtbci.app.setup import Setup, SetupForm
from rtbci.app.speller import SpellerParadigm
from rtbci.base.errors import InputError
from rtbci.base.private import is_private
from rtbci.engine.model_file import MOST_OLD_MODELS, model_file
from tests.app import saving
from tests.base.test_store import held_elsewhere
from tests.support import ROOT

SEED = 26
VERSIONS = saving.versions(SEED)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork, or modes")


@pytest.fixture
def first(tmp_path):
    """A root in which the first version has been saved."""
    folder, _ = saving.opened(tmp_path / "first")
    (tmp_path / "first" / "mark").touch()
    with closing(folder):
        saving.save(folder, VERSIONS[0])
    return tmp_path / "first"


def numbers_of(found):
    """Which version each of the text, the settings and the model is. It raises for anything else."""
    text, tables, model = found
    texts, all_settings, _ = zip(*VERSIONS, strict=True)
    return texts.index(text), all_settings.index(tables), model.manifest.stages[0].examples


def check_whole(root, least):
    folder, found = saving.opened(root)
    folder.close()
    numbers = numbers_of(found)
    assert min(numbers) >= least and folder.text.read_text(encoding="utf-8") == found[0]
    assert not [*folder.path.glob("*.damaged*"), *folder.path.glob(".*.lock")]
    if numbers[0] == 2:  # the shorter text
        copies = [path.read_text(encoding="utf-8") for path in folder.path.glob("earlier-texts/text*")]
        assert VERSIONS[1][0] in copies
    if numbers[2]:
        assert rtbci.load_model(folder.path / "speller.old1.model").manifest.stages[0].examples == 0


@posix_only
def test_killed_at_every_step_of_saving(first):
    subprocess.run([sys.executable, "-m", "tests.app.saving", first, str(SEED)], cwd=ROOT, check=True)
    roots = list(first.parent.glob("killed-*"))
    assert len(roots) > 50 and any((root / "saved-2").exists() for root in roots)
    for root in roots:
        check_whole(root, least=len(list(root.glob("saved-*"))))


def test_a_failure_at_every_step_of_saving_is_made_good(first):
    def fail():
        raise OSError(errno.ENOSPC, "No space left on device")

    for step in count():
        root = shutil.copytree(first, first.with_name(f"failed-{step}"))
        folder, has_failed = saving.sitting(root, SEED, step, fail)
        folder.flush()
        folder.close()
        assert not folder.view(False)["unsaved"]
        check_whole(root, least=2)
        if not has_failed:
            break
    assert step > 50


DAMAGE = {"zeroed": lambda old: bytes(len(old)), "empty": lambda _: b"", "cut": lambda old: old[: len(old) * 9 // 10]}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
@pytest.mark.parametrize("name", ["speller.json", "speller.model", "speller.toml", "text.txt"])
def test_a_damaged_file_is_set_aside_and_the_last_good_one_is_used(name, damage, first):
    path = first / "Zoë" / name
    damaged = damage(path.read_bytes()) if name != "speller.toml" else damage(path.read_bytes())[:-12]
    path.write_bytes(damaged)
    folder, found = saving.opened(first)
    folder.close()
    assert numbers_of(found) == (0, 0, 0) and path.read_bytes() != damaged
    if damaged or name != "text.txt":
        assert name in folder.view(False)["notices"][0]
    assert not damaged or damaged in [one.read_bytes() for one in folder.path.rglob("*.*") if one.is_file()]


def test_without_its_state_the_text_comes_from_text_txt(first):
    (first / "Zoë" / "speller.json").unlink()
    folder, found = saving.opened(first)
    folder.close()
    assert numbers_of(found) == (0, 0, 0)


def test_a_state_and_a_report_of_any_size_are_read_back_and_a_zeroed_report_is_set_aside(tmp_path):
    state, report = {"typed": "語" * 3_000_000}, f"<!doctype html><img src='{'A' * 3_000_000}'></html>"
    with closing(Folder(tmp_path, "", "speller")) as folder:
        folder.save_state(state)
        folder.save(folder.report, report.encode())
        folder.flush()
        assert (folder.load_state(dict), folder.load_report()) == (state, report)
        folder.flush()
        folder.report.write_bytes(bytes(5000))
        assert folder.load_report() == report
        folder.flush()
    assert (tmp_path / "speller-report.damaged1.html").read_bytes() == bytes(5000)


@settings(max_examples=25)
@given(st.lists(st.sampled_from(["A", "B", "LONG WORDS " * 3, "<", "<", "clear"]), max_size=12))
def test_no_text_is_shortened_without_a_copy(tmp_path_factory, choices):
    text = ""
    with closing(Folder(tmp_path_factory.mktemp("text"), "", "speller")) as folder:
        for choice in choices:
            old, text = text, {"<": text[:-1], "clear": ""}.get(choice, text + choice)
            folder.save_text(text)
            folder.flush()
            assert any(path.read_text().startswith(old) for path in folder.path.rglob("text*.txt"))


def test_corrections_do_not_pile_up_copies(tmp_path):
    with closing(Folder(tmp_path, "", "speller")) as folder:
        for length in range(1, 12):
            for text in "A" * length + "X", "A" * length:
                folder.save_text(text)
        folder.flush()
    assert [path.read_text() for path in tmp_path.glob("earlier-texts/*")] == ["A" * 11 + "X"]


def test_only_old_copies_of_our_models_are_pruned(tmp_path):
    others = [tmp_path / name for name in ("me.old3.model", "best.model", "me.old2.model.bak", "you.old2.model")]
    for path in others:
        path.write_bytes(b"not ours")
    file = model_file(tmp_path / "me.model")
    for number in range(16):
        model = deepcopy(saving.MODEL)
        model.manifest.stages[0].examples = number
        file.protect()
        file.write(model)
    copies = set(tmp_path.glob("me.old*.model")) - set(others)
    assert all(path.exists() for path in others)
    assert {*range(15 - MOST_OLD_MODELS, 15)} <= {rtbci.load_model(one).manifest.stages[0].examples for one in copies}
    assert len(copies) == MOST_OLD_MODELS + 1 and tmp_path / "me.old4.model" in copies


def test_a_model_in_use_is_refused_to_every_writer(model, later, tmp_path):
    path = tmp_path / "me.model"
    writers = [
        lambda: model.save(path),
        lambda: rtbci.process("p300", later, learn=path),
        lambda: rtbci.Decoder("p300", labels=["Cz"], rate_hz=250, learn=path),
        lambda: rtbci.serve("p300", learn=path, must_save=False),
    ]
    with held_elsewhere(path):
        for write in writers:
            with pytest.raises(InputError, match=r'me\.model" is in use'):
                write()


def test_learning_goes_on_from_the_last_good_copy_of_a_damaged_model(model, later, tmp_path):
    model.save(path := tmp_path / "me.model")
    list(rtbci.process("p300", later, path, learn=path))
    path.write_bytes(bytes(1000))
    events = list(rtbci.process("p300", later, path, learn=path))
    assert not any(getattr(event, "reason", None) == "no_model" for event in events)
    assert (tmp_path / "me.damaged1.model").read_bytes() == bytes(1000)


def test_recordings_go_only_beyond_the_limit_and_only_ours(tmp_path):
    ours = [tmp_path / f"speller-2026-01-0{day}-120000.xdf" for day in range(1, 6)]
    others = [tmp_path / name for name in ("speller-best.xdf", "oddball-2026-01-01-120000.xdf", "mine.xdf")]
    for path in *ours, *others:
        path.write_bytes(bytes(1000))
    with closing(Folder(tmp_path, "", "speller")) as folder:
        folder.recordings_in_use = ours[:1]
        for limit_gb, left in (0, ours), (2.5e-6, [ours[0], *ours[3:]]):
            folder.open()
            folder.keep_up(limit_gb)
            folder.flush()
            assert set(tmp_path.glob("*.xdf")) == {*left, *others}
        assert folder.view(False)["holds"] == [["Recordings", 5, "5 kB"]]
        folder.delete_recordings()
        folder.flush()
    assert set(tmp_path.glob("*.xdf")) == {ours[0], *others}


@posix_only
def test_tightening_touches_only_what_is_ours(tmp_path):
    (tmp_path / "simulated").mkdir()
    ours = [tmp_path, tmp_path / "simulated", tmp_path / "simulated/text.txt", tmp_path / "speller.model"]
    for path in *ours, tmp_path / "holiday.jpg":
        path.touch()
        path.chmod(0o755)
    assert holdings.measure(tmp_path, tmp_path).is_open_to_others
    Folder(tmp_path, "", "speller").tighten()
    assert all(map(is_private, ours)) and not is_private(tmp_path / "holiday.jpg")


ALIKE = "Weiß", "Weiss", "WEISS", "ẞ", "ss", "\u017fs", "I\u015f\u0131k", "Isik", "ﬁn", "fin", "Zoë", "Zoe\u0308", "Zoe"
IN_THE_WAY = "speller.model", "TEXT.TXT", "speller.old1.model", "Simulated", "Con", "nul.x", "..", "C:", "Weiss (2)"
NAMES = st.sampled_from([*ALIKE, *IN_THE_WAY, *OWN_SUBFOLDERS])


@given(st.lists(NAMES | st.text(min_size=1, max_size=6) | st.text("./\\:~ a", max_size=6), max_size=6))
@example(["Weiß", "Weiss", "speller.model", "simulated", "Con"])
def test_any_name_is_refused_or_has_a_folder_of_its_own_that_is_found_again(tmp_path_factory, names):
    root = tmp_path_factory.mktemp("people")
    homes = {}
    for typed in names:
        try:
            folder = Folder(root, typed, "speller")
        except InputError:
            continue
        if folder.name:
            assert homes.setdefault(folder.name.lower(), folder.path) == folder.path and folder.path.parent == root
            folder.path.mkdir(exist_ok=True)
            folder.config.touch()
    on_any_disk = {home.name.upper().casefold() for home in homes.values()}
    assert len(on_any_disk) == len(homes) and not set("".join(on_any_disk)) & set('<>:"/\\|?*')
    assert not on_any_disk & {"speller.model", "text.txt", "speller.old1.model", "con", "nul.x", *OWN_SUBFOLDERS}
    assert {name.lower(): Folder(root, name, "speller").path for name in people_in(root, "speller")} == homes


def test_weiss_and_weiß_are_two_people_and_older_folders_are_found(tmp_path):
    for name in "Weiß", "J.R. Smith":
        (tmp_path / name).mkdir()
    homes = [Folder(tmp_path, name, "speller").path.name for name in ("weiß", "Weiss", "j.r. smith")]
    assert homes == ["Weiß", "Weiss (2)", "J.R. Smith"]


def connect(root, given=None):
    """As far as the settings go. Returns those in effect."""
    if given:
        (root / "given.toml").write_text(given)
    plan = Setup(SpellerParadigm, root, given and root / "given.toml").plan(SetupForm(source="simulated"))
    with closing(plan.folder):
        plan.folder.open()
        plan.folder.save_config(plan.tables_to_save, keeping_old=bool(plan.replaced_keys))
        plan.folder.flush()
    return plan.tables


def test_a_config_lays_its_keys_over_the_saved_ones_and_what_it_replaces_is_kept(tmp_path):
    connect(tmp_path, '[stages.selection]\nlanguage = "de"\n[speller]\ngentle = true\npause_s = 3\n')
    tables = connect(tmp_path, '[stages.p300]\nadapt = false\n[speller]\npause_s = 4\nboard = [["Ja", "Nein"]]\n')
    assert tables["speller"] == {"gentle": True, "pause_s": 4, "board": [["Ja", "Nein"]]}
    assert tables["stages"]["selection"]["language"] == "de" and tables["stages"]["p300"]["adapt"] is False
    assert tomllib.loads((tmp_path / "simulated/speller.old1.toml").read_text())["speller"]["pause_s"] == 3
    assert connect(tmp_path)["speller"] == {"gentle": True, "pause_s": 4}


@pytest.mark.parametrize(
    ("saved", "given", "merged"),
    [("lps", "s", "lps"), ("lps", "tps", "ltps"), ("ps", "bp", "bps"), ("lps", "pse", "lpse"), ("lps", "e", "lpse")],
)
def test_stages_keep_their_order(saved, given, merged):
    assert "".join(overlay(dict.fromkeys(saved), dict.fromkeys(given))) == merged


def test_one_amplifiers_labels_are_not_laid_under_anothers():
    saved = {"eeg": {"name": "A", "labels": ["Cz"]}}
    assert overlay(saved, {"eeg": {"name": "B"}}) == {"eeg": {"name": "B"}}
    assert overlay(saved, {"eeg": {"unit": "volts"}})["eeg"] == saved["eeg"] | {"unit": "volts"}


def test_notes_in_the_settings_stay_or_are_copied(tmp_path):
    connect(tmp_path)
    config = tmp_path / "simulated/speller.toml"
    config.write_text(edited := config.read_text() + "# my notes\n")
    connect(tmp_path)
    assert config.read_text() == edited
    connect(tmp_path, "[speller]\ngentle = true\n")
    assert config.with_name("speller.old1.toml").read_text() == edited
