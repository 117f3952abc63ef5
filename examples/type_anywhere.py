"""Types what the person writes in `rtbci start speller` into whichever window has the focus.

On Linux it needs X11 and the program xdotool. On Windows and macOS it needs `pip install keyboard`.
"""

import subprocess
import sys

import rtbci


def press_keys(backspaces, text):
    if sys.platform == "linux":
        if backspaces:
            subprocess.run(["xdotool", "key", "--repeat", str(backspaces), "BackSpace"], check=True)
        subprocess.run(["xdotool", "type", "--delay", "40", "--file", "-"], input=text.encode(), check=True)
    else:
        import keyboard

        keyboard.write("\b" * backspaces + text)


typed = 0  # it never deletes more than it has typed, so the window's own text is safe
with rtbci.subscribe(*sys.argv[1:], topics=["text"]) as events:
    for event in events:
        if event.type == "text":
            backspaces = min(event.removed, typed)
            press_keys(backspaces, event.added)
            typed += len(event.added) - backspaces
