"""Joint production, as in Caselli, Chatterjee and Li (2026).

table        the firms' problem, and the table that follows from either industry
paper        the industry of the paper's Table A4
survey       an industry as a product survey records it
competition  the same problem where a firm's products compete
processes    what the two share: the law of motion of efficiency, and changes of product set
"""
