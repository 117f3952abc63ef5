"""Opens the EEG and markers of each XDF file with MNELAB's reader, and saves them beside it as NAME_raw.fif."""

import sys
from pathlib import Path

from mnextend.io.xdf import read_raw_xdf, resolve_streams

for path in map(Path, sys.argv[1:]):
    chosen = [one["stream_id"] for one in resolve_streams(path) if one["type"] in ("EEG", "Markers")]
    read_raw_xdf(path, chosen).save(path.with_name(f"{path.stem}_raw.fif"), fmt="double")
