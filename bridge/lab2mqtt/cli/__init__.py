"""The command line. `main` says which module holds each command."""
