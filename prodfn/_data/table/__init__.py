"""Columns and labels of a pandas, polars or pyarrow table."""
