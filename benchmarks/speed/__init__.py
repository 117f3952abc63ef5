"""Latency, throughput, start-up and memory: `python -m benchmarks.speed [PART]...`. Run it on an idle machine."""
