"""From a file to a table of series.

What the file marks or makes plain is decoded. What could be read in two ways is refused, with the
option that settles it.
"""
