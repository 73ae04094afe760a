"""`python -m app` is the `remlife` command."""

from app.cli import main

main()
