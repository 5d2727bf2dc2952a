"""The layout of text, tables and figures, and the saved file's codec. It knows no result."""
