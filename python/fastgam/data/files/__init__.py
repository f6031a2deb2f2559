"""Finds and reads Parquet and CSV files."""
