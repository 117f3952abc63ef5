"""The kernels that the demo's first part uses, by when it needs them. A test keeps these lists true."""

TO_SIMULATE = ("iir.filter_in_place",)
# A worker goes down this list while the demo goes up it. Small kernels are in the middle, where both may compile one.
TO_START = (
    "evidence.whiten_channels",
    "evidence.predict_from_past",
    "evidence.innovate",
    "evidence.weight_by_precision",
    "evidence.score_windows",
    "evidence.suppress_drift",
    "history.keep_trace",
    "ingest.measure",
    "ingest.ingest",
    "clock.fit_times",
    "iir.filter_and_resample",
)
TO_DECIDE = ("history.read_window",)  # not until the first response has come, a second after the start
