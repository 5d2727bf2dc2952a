"""What the families with a row for each product share."""
