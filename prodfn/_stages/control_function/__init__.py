"""The stages of the proxy estimators: op, lp, acf and wooldridge, and in part gnr and dgkp."""
