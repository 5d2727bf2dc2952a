"""What goes into a paper: tables, plots and decompositions."""
