"""Robot profiles and the unit file. Tandem never imports this package: it only serves released names."""

import importlib
import sys

from protocol import moved_imports, user_modules

moved_imports.install()
if user_modules.config_spec():  # Python came to ours first, and the hook now gives the user's in its place
    del sys.modules[__name__]
    importlib.import_module(__name__)
