"""The parts of `import tandemnav` that need the whole of Tandem. The folder `tandemnav` is installed at top level."""
