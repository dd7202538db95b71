"""`panel serve app --address 127.0.0.1 [--args RUN]`"""

import sys

from haplolens_app.shell.server import page_from_arguments

page_from_arguments(sys.argv[1:]).servable(title="haplolens")
