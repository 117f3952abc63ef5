"""The publisher and the client: the only importer of zmq. Private."""

__all__: list[str] = []
