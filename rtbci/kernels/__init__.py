"""numba kernels: arrays in, arrays out. Private."""

__all__: list[str] = []
