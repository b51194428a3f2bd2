"""Robot profiles and the unit file. Tandem never imports this package: it only serves released names."""

from protocol import moved_imports

moved_imports.install()
