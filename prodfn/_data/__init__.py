"""From a formula and a user's table to float64 arrays, with a reason for each row left out.

    formula/  the grammar: text to terms by role, apart from any table
    table/    columns and labels of a pandas, polars or pyarrow table
    panel/    who and when each row is: keys, dates, lags, groups and windows
    terms/    each term as columns of numbers on the sorted panel
    checks/   doubts about the table: codes for missing values, totals, misplaced terms
    design/   all of that for one fit. Start at `design.build`

A doubt that quotes an id, a label or a value from the table has it as an `Example`, with the
number of firms that share it, so that a saved file can leave it out.
"""
