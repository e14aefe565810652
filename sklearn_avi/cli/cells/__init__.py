"""From raw cells to numbers, arms, periods, units and covariates.

A growing file must give the same values for its earlier rows each time it is read. So a question
about a column, such as its decimal mark, is settled by the first cell that can settle it. A later
cell that disagrees is an error, and never a reason to read the earlier ones another way.
"""
