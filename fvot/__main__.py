"""`python -m fvot`, the same as the `fvot` command."""

from fvot.cli import main

raise SystemExit(main())
