"""Chen and Liao (2022): a technology for each product, from inputs known only in total."""
