"""The parts of a report: one HTML page with its pictures inside. Every text is escaped here."""

import base64
import io
import json
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from html import escape
from importlib.metadata import version
from pathlib import Path
from warnings import catch_warnings, filterwarnings

import matplotlib
from matplotlib.figure import Figure

from rtbci.base.files import REPORT, writing
from rtbci.engine.config import Config

_STYLE = {"text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False, "font.size": 10}
_PAGE = """<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>rtbci: {title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1d2530; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }}
h2 {{ font-size: 1.1rem; margin: 1.6rem 0 .2rem }} img {{ max-width: 100% }} small {{ color: #5b6675 }}
.verdict {{ padding: 1rem; border-left: 6px solid; font-size: 1.15rem }}
.good {{ background: #e7f6ec; border-color: #2b8a3e }} .fair {{ background: #fff6e0; border-color: #e8a100 }}
.headline {{ font-size: 1.15rem; font-weight: 600; margin: .4rem 0 }}
.bad {{ background: #fdecec; border-color: #c92a2a }}
.row {{ display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr)); gap: 0 2rem; align-items: start }}
td {{ padding: .1rem 1rem .1rem 0; vertical-align: top; overflow-wrap: anywhere }}
th {{ text-align: left; padding-right: 1.5rem }} h1 ~ h1 {{ font-size: 1.35rem; margin: 2.5rem 0 .4rem }}
td:first-child {{ color: #5b6675; min-width: 8.5rem }}
</style>
<h1>{title}</h1><p><small>{files}<br>Made on {date} by rtbci {version}</small></p>
<p class="verdict {grade}">{verdict}</p>
{body}
<p><small>rtbci is research software, not a medical device.</small></p></html>
"""


def section(title: str, note: str, content: str) -> str:
    return f"<section><h2>{escape(title)}</h2><small>{escape(note)}</small><div>{content}</div></section>"


def table(rows: Iterable[Sequence[str]], headings: Sequence[str] = ()) -> str:
    lines = ["".join(f"<th>{escape(heading)}" for heading in headings)] if headings else []
    lines += ["".join(f"<td>{escape(cell)}" for cell in row) for row in rows]
    return "<table>" + "".join(f"<tr>{line}" for line in lines) + "</table>"


def plot(title: str, note: str, figure: Figure) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=130)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return section(title, note, f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">')


def settings(config: Config, channels: Sequence[str]) -> str:
    rows = [("channels", ", ".join(channels))] if channels else []
    tables = {f"stages.{stage.name}": stage.settings.model_dump(mode="json") for stage in config.stages}
    tables["markers"] = config.markers.model_dump(mode="json", exclude_defaults=True)
    tables["streams.eeg"] = config.streams.eeg.model_dump(mode="json", exclude_defaults=True)
    tables["speller"] = config.speller.model_dump(mode="json", exclude_defaults=True)
    for name, values in tables.items():
        keys = [
            f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items() if value is not None
        ]
        if keys:
            rows.append((name, ", ".join(keys)))
    return section("Settings", "", table(rows))


@contextmanager
def drawing() -> Iterator[None]:
    """Figures that are made and saved in here have the report's style, and take no label for mathematics."""
    with matplotlib.rc_context(_STYLE), catch_warnings():  # type: ignore[arg-type]
        filterwarnings("ignore", "Glyph")
        yield


def write_page(path: Path, title: str, files: list[str], grade: str, verdict: str, body: str) -> None:
    """`grade` is "good", "fair" or "bad". Only `body` is HTML."""
    page = _PAGE.format(
        title=escape(title),
        files=escape(", ".join(files)),
        grade=grade,
        verdict=escape(verdict),
        body=body,
        date=f"{datetime.now().astimezone():%Y-%m-%d at %H:%M %Z}",
        version=version("rtbci"),
    )
    with writing(path, REPORT) as file:
        file.write(page.encode(errors="replace"))
