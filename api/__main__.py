"""`python -m regenpoint` is the `rel` command."""

from regenpoint._cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
