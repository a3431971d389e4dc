"""Files as users hold them, turned into `Cases` and `Observations`.

A module in `formats` or `providers` says what a file holds: `Field`s, or a `Table` under the file's
own column names. The steps here are shared. `fields` chooses the wanted field, `gridded` takes it
to the stations, `layout` and `frames` make cases of a table, and `periods` builds the wanted window
in time. Start at `archive`.
"""
