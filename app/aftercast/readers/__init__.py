"""Files as users hold them, turned into `Cases`.

A format's module yields `Table`s with the file's own column names. `layout` works out what the
columns mean, and `frames` turns them into validated cases.
"""
