"""Read a file into a table of time series.

The layout, dates and numbers are worked out wherever the file makes them clear. A file that could
be read in two ways is refused, with a message that names the option to pass.
"""
