"""Step 2's equations, for one group of firm-years that share their technologies.

technology   the production functions f_j, and the allocation (8)
shares       the share equations (11) and (12), and their instruments
motion       the law of motion (14), and the closed form (31) for its coefficients
instruments  which lags enter each law of motion, and its instruments
layout       where each technology lies in the vector that is searched over
moments      all of these in order at a trial technology, and their weights
"""
