"""op, lp, acf, wooldridge and gnr, with the stages that they share."""
