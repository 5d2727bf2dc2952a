"""Finding the roots of a second stage's moments, and choosing among them.

root     one root: whether it is admissible, and whether it is the spurious one
finder   the search, and the rule that chooses
choice   the chosen root, with the table and the doubts that report the others
"""
