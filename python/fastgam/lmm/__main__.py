"""`python -m fastgam.lmm` is the command `fastgam-lmm`."""

from fastgam.lmm.command import main

if __name__ == "__main__":
    raise SystemExit(main())
