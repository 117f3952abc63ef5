"""A reader for each file format, and the XDF writer. Private."""
