"""The command line, files, plots and framework adapters."""
