"""The stated limits. docs/configuration.md lists them."""

MAX_CHANNELS = 1024
MAX_RATE_HZ = 50_000
MAX_MARKER_CHARS = 65_536
MAX_CHOICES = 1024
MAX_WAITING_STIMULI = 4096
MAX_FLASHES_PER_TRIAL = 10_000
MAX_LINE_CHARS = 1 << 20  # in a table or a config
MAX_TEXT_CHARS = 1 << 26  # of a config, a header or a file of events
MAX_DECLARED_CHANNELS = 65_536  # in a recording's stream, used or not
MAX_STREAMS = 1024  # in one recording
MAX_REQUEST_BYTES = 1024
HISTORY_S = 10.0  # how much EEG is kept for a marker that comes late
MAX_DELAY_S = 30.0  # from a marker's stamp to its stimulus, either way
