"""What do I want to compare? Monte Carlo studies, plots, files and the command line.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that `wavebound --help` does
not wait for NumPy.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
