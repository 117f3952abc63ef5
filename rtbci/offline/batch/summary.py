"""One self-contained HTML page about a whole study."""

import statistics
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from rtbci.base.errors import printable
from rtbci.base.files import REPORT, writing
from rtbci.offline.batch.table import RowResult, single_figures
from rtbci.offline.wording import describe

_FigureKey = tuple[str, str]  # a type of decision, and one of its figures

# Shown for each person, where the study has them. The table has every figure.
_HEADLINES = [
    ("p300", "auc"),
    ("selection", "accuracy"),
    ("selection", "bits_per_min"),
    ("rp", "hit_rate"),
    ("rp", "false_alarms_per_min"),
    ("pose", "rms_error_deg"),
]
_MOST_HEADLINES = 6
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>rtbci: {title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1d2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ font-size: 1.1rem; margin: 1.8rem 0 .4rem }} small, thead {{ color: #5b6675 }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums }} tr {{ border-bottom: 1px solid #e3e7ec }}
th, td {{ padding: .25rem 1.4rem .25rem 0; text-align: left; vertical-align: top; overflow-wrap: break-word }}
tbody th {{ font-weight: normal; max-width: 20rem }} .failed {{ color: #c92a2a }}
.bar {{ display: inline-block; width: 6rem; height: .6rem; margin-right: .5rem; background: #e3e7ec }}
.bar i {{ display: block; height: 100%; background: #1c64b4 }}
</style>
<h1>{title}</h1><p>{counts}</p>
{body}
<p><small>rtbci is research software, not a medical device.</small></p></html>
"""


def describe_counts(results: Sequence[RowResult]) -> str:
    statuses = [result.status for result in results]
    parts = [f"{statuses.count('done')} of {len(results)} rows done"]
    parts += [f"{statuses.count(status)} {status}" for status in ("failed", "pending") if status in statuses]
    return ", ".join(parts)


def write_summary(path: Path, results: Sequence[RowResult], title: str) -> None:
    numbers = [_numbers(result) for result in results]
    keys = list(dict.fromkeys(key for own in numbers for key in own))
    headlines = [key for key in _HEADLINES if key in keys] or keys[:_MOST_HEADLINES]
    people = [_person_row(result, own, headlines) for result, own in zip(results, numbers, strict=True)]
    notes = [note for result in results for note in _notes(result)]
    summaries = [_statistics_row(key, [own[key] for own in numbers if key in own]) for key in keys]
    body = (
        _table("Each row, on its test recordings", ["name", *map(_name, headlines), "status"], people)
        + _table("Errors and warnings", ["name", "message"], notes)
        + _table("Over the rows that are done", ["figure", "rows", "mean", "SD", "median", "least", "most"], summaries)
    )
    page = _PAGE.format(title=_text(title), counts=describe_counts(results) + ".", body=body)
    with writing(path, REPORT) as file:
        file.write(page.encode())


def _numbers(result: RowResult) -> dict[_FigureKey, float]:
    figures = single_figures(result.outcome.evaluation if result.outcome else {})
    return {(group, name): value for group, name, value in figures if isinstance(value, int | float)}


def _text(text: str) -> str:
    return escape(printable(text))


def _name(key: _FigureKey) -> str:
    return f"{key[0]}: {describe({key[1]: 0})[0][0]}"


def _shown(key: _FigureKey, value: Any) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else describe({key[1]: value})[0][1]


def _table(title: str, headings: list[str], rows: list[str]) -> str:
    header = "".join(f"<th>{_text(heading)}" for heading in headings)
    return f"<h2>{title}</h2><table><thead><tr>{header}<tbody>{''.join(rows)}</table>" if rows else ""


def _person_row(result: RowResult, numbers: dict[_FigureKey, float], headlines: list[_FigureKey]) -> str:
    cells = []
    for key in headlines:
        cell = _shown(key, numbers[key]) if key in numbers else ""
        if cell and key[1] in ("auc", "accuracy", "hit_rate"):
            cell = f'<span class="bar"><i style="width: {numbers[key]:.0%}"></i></span>{cell}'
        cells.append(f"<td>{cell}")
    status = "done, with warnings" if result.status == "done" and _notes(result) else result.status
    return f'<tr><th>{_text(result.row.name)}{"".join(cells)}<td class="{result.status}">{status}'


def _notes(result: RowResult) -> list[str]:
    if result.outcome is None:
        return []
    start = f"<tr><th>{_text(result.row.name)}"
    errors = [f'{start}<td class="failed">{_text(result.outcome.error)}'] if result.outcome.error else []
    return errors + [f"{start}<td>{_text(warning)}" for warning in result.outcome.warnings]


def _statistics_row(key: _FigureKey, values: list[float]) -> str:
    deviation = _shown(key, statistics.stdev(values)) if len(values) > 1 else ""
    mean, median, least, most = (
        _shown(key, value) for value in (statistics.fmean(values), statistics.median(values), min(values), max(values))
    )
    return f"<tr><th>{_text(_name(key))}<td>{len(values)}<td>{mean}<td>{deviation}<td>{median}<td>{least}<td>{most}"
