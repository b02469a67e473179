"""The rules by which `IGRCV` chooses a model, one a file."""
