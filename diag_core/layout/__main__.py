"""Turns a pickled topology on standard input into its layout as JSON, for a busy parent process."""

import json
import os
import pickle
import sys

from diag_core.layout import lay_out

if __name__ == "__main__":
    os.nice(10)
    json.dump(lay_out(pickle.load(sys.stdin.buffer)).to_json(), sys.stdout)
