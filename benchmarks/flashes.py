"""The stimulus pages against WCAG 2.3.1: how often they flash, and how much of a 10 degree field changes."""

import io
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import Browser, Page, sync_playwright
from scipy.ndimage import uniform_filter

from benchmarks.common import table
from rtbci.base.arrays import Floats
from rtbci.lsl.library import confine
from rtbci.speller.wording import wording_for

SCREENS = (1024, 768), (1920, 1080), (390, 760)
FIELD_PX = 256, 341  # WCAG's estimate of 10 degrees; on a larger screen the lettering grows, and this does not
LEAST_CHANGE, DARK_BELOW = 0.1, 0.8  # of relative luminance
WATCH_MS = 20_000
# Each paradigm's stimuli, and the class that lights them. All are lit at once, which bounds any real flash.
STIMULI = {"speller": (".cell", "lit"), "oddball": ("#shape", "target")}
# The rows: a name, the paradigm, gentler flashes, and changes to the speller's settings.
_PHRASES = f"speller.board={json.dumps(np.reshape(wording_for('en').phrases, (3, 4)).tolist())}"
_RSVP = "speller.layout=rsvp"
PAGES = (
    ("speller", "speller", False, ()),
    ("speller, gentle", "speller", True, ()),
    ("speller, phrases", "speller", False, (_PHRASES,)),
    ("speller, one at a time", "speller", False, (_RSVP,)),
    ("speller, one at a time, phrases", "speller", False, (_RSVP, _PHRASES)),
    ("oddball", "oddball", False, ()),
    ("oddball, gentle", "oddball", True, ()),
)
_ONSETS = """(ms) => new Promise((resolve) => {
    const onsets = [], isLit = ({ target }) => target.matches(".lit, .target, .nontarget");
    new MutationObserver((changes) => changes.some(isLit) && onsets.push(performance.now() / 1000))
        .observe(document.getElementById("scene"), { attributeFilter: ["class"], subtree: true });
    setTimeout(() => resolve(onsets), ms);
})"""


def luminance(page: Page) -> Floats:
    colours = imread(io.BytesIO(page.screenshot()))[..., :3]
    linear = np.where(colours <= 0.04045, colours / 12.92, ((colours + 0.055) / 1.055) ** 2.4)
    return linear @ [0.2126, 0.7152, 0.0722]


def largest_flashing_share(page: Page, selector: str, lit_class: str) -> float:
    toggle = "(all, name) => all.forEach((one) => one.classList.toggle(name))"
    dark = luminance(page)
    page.locator(selector).evaluate_all(toggle, lit_class)
    lit = luminance(page)
    page.locator(selector).evaluate_all(toggle, lit_class)
    flashes = (np.abs(lit - dark) >= LEAST_CHANGE) & (np.minimum(lit, dark) < DARK_BELOW)
    return float(uniform_filter(flashes.astype(float), FIELD_PX, mode="constant").max())


@contextmanager
def page_of(browser: Browser, *arguments: str) -> Iterator[Page]:
    command = [sys.executable, "-m", "rtbci", *arguments, "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as program:
        try:
            with browser.new_page() as page:
                page.set_default_timeout(120_000)
                page.goto(program.stdout.readline().split()[-1])
                yield page
        finally:
            program.terminate()


def measure(page: Page, paradigm: str) -> list[object]:
    onsets_s = np.array(page.evaluate(_ONSETS, WATCH_MS))
    most_in_a_second = int((np.searchsorted(onsets_s, onsets_s + 1) - np.arange(len(onsets_s))).max())
    page.keyboard.press("Escape")
    page.wait_for_selector("#card:has-text('Stopped')")
    page.evaluate("document.getElementById('overlay').style.visibility = 'hidden'")
    shares = []
    for width, height in SCREENS:
        page.set_viewport_size({"width": width, "height": height})
        shares.append(largest_flashing_share(page, *STIMULI[paradigm]))
    reasons = [name for name, holds in (("rate", most_in_a_second <= 3), ("area", max(shares) <= 0.25)) if holds]
    return [most_in_a_second, *(f"{share:.0%}" for share in shares), " and ".join(reasons) or "FAILS"]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        confine(Path(folder))
        browser = playwright.chromium.launch(executable_path=os.environ.get("CHROMIUM") or shutil.which("chromium"))
        for name, paradigm, gentle, changes in PAGES:
            options = [f"--set={change}" for change in ("publish.endpoint=tcp://127.0.0.1:*", *changes)]
            with page_of(browser, "start", paradigm, "--simulate", "--folder", f"{folder}/{name}", *options) as page:
                page.click("summary")
                page.set_checked("[name=gentle]", gentle)
                page.click("#electrode-actions .primary")
                rows.append([name, *measure(page, paradigm)])
        for paradigm in STIMULI:
            with page_of(browser, "present", paradigm) as page:
                page.click("#copy" if paradigm == "speller" else "#start")
                rows.append([f"present {paradigm}", *measure(page, paradigm)])
    header = ["Page", "Most flashes in a second", *(f"Area at {width}×{height}" for width, height in SCREENS)]
    table("WCAG 2.3.1: at most 3 flashes in a second, or at most 25% of the field", [*header, "Passes by"], rows)


if __name__ == "__main__":
    main()
