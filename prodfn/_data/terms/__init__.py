"""A formula's terms as columns of numbers on the sorted panel."""
