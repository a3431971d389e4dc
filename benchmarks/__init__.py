"""Speed, memory and skill. Run one with `python -m benchmarks.NAME`; see docs/benchmarks.md."""
