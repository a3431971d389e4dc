"""One module for each file format. Each yields `Table`s under the file's own column names."""
