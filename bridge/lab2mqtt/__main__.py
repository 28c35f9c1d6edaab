"""`python -m lab2mqtt`."""

from .cli.main import main

main(prog_name="lab2mqtt")
