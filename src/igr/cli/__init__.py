"""The command line. Nothing imports this package, and only it prints."""
