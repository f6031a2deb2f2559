"""Benchmarks against the peers. `python -m bench --help` lists them."""
