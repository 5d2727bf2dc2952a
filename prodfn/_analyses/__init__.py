"""What follows a fit. Each analysis takes a list of fits, and a single fit is a list of one."""
