"""The page on event-related potentials works when it is followed from top to bottom."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from rtbci.cli import app
from tests.support import ROOT


def test_it_leads_from_a_recording_to_a_test_between_two_conditions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/erp.md").read_text(encoding="utf-8")
    names = {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", page, re.MULTILINE | re.DOTALL):
        if language == "toml":
            (tmp_path / "study.toml").write_text(block, encoding="utf-8")
        elif language == "python":
            exec(block, names)
        else:
            for line in block.splitlines():
                done = CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)
                assert done.exit_code == 0, done.output
    assert names["denoised"].pvalue < names["plain"].pvalue < 0.01 and names["effect_uv"] > 2
    assert len(names["epochs"]) == len(names["usable"]) > 150 and (tmp_path / "cleaned.fif").exists()
    assert names["rare"].N1_amplitude_uv.mean() < 0
    assert names["rare"].latency_s.median() == pytest.approx(0.35, abs=0.06)
    listed = set(re.findall(r"`(\w+)`", page.partition("| Column of")[2].partition("\n\n")[0]))
    assert {column.removeprefix("N1_") for column in names["trials"]} <= listed
