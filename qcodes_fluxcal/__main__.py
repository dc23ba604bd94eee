"""``python -m qcodes_fluxcal`` is ``fluxcal``."""

from .ui.cli import main

if __name__ == "__main__":
    main(prog_name="fluxcal")
