"""A small reader for each format, behind one table. Internal.

A reader takes a path, the options and a stack for the files that must stay open. It returns
variables, a table, or the data itself.
"""

from ._known import Format, open_file
from ._numpy import archive_variables
