"""Reading files as people save them, and writing them safely.

`reading` leads through the steps. A reader for each format only splits a file into a `Sheet` of
cells. `strays` and `totals` then take out the rows that are not data, and `values` turns cells
into numbers, dates and levels, by the same rules for every format and size.
"""
