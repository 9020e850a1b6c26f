import sys

from support.data import ROOT

# The benchmarks are no part of the installed package.
sys.path.append(str(ROOT))
