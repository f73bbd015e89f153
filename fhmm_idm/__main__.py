"""`python -m fhmm_idm` is `fhmm-idm`."""

from fhmm_idm.cli import main

main()
