"""Measurements, run by scripts/benchmark and described in docs/performance.md."""
