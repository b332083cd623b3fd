"""`python -m regenpoint` is the `rel` command."""

from regenpoint._cli.main import start

if __name__ == "__main__":
    raise SystemExit(start())
