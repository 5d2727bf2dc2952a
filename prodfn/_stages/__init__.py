"""The steps of estimation that several families share."""
