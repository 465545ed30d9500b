"""``python -m hoplqg``."""

import runpy

runpy.run_module("hoplqg.launch", run_name="__main__")
