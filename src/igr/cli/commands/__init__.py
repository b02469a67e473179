"""One thin module a command. Each imports heavy libraries inside the command, to keep `--help` quick."""
