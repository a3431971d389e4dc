"""Files as users hold them, turned into `Cases`.

A module in `formats` or `providers` yields `Table`s with the file's own column names. The steps
here are shared: `layout` works out what the columns mean, and `frames` turns them into cases.
"""
