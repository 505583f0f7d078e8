"""Bytes to tables, and tables to files."""

from bayesfts.io.readers import read_covariates, read_curves
from bayesfts.io.writers import table_json, table_suffix, table_text, write_table

__all__ = [
    "read_covariates",
    "read_curves",
    "table_json",
    "table_suffix",
    "table_text",
    "write_table",
]
