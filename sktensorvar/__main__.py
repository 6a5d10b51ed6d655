"""`python -m sktensorvar` is the `sktensorvar` command."""

from sktensorvar._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
