"""Saved models' files. docs/format.md describes them."""
