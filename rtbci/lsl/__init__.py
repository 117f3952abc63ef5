"""Discovery, inlets and outlets: the only importer of pylsl. Private."""

__all__: list[str] = []
