"""From a formula and a user's table to float64 arrays, with a reason for each row left out."""
