"""`python -m gep`."""

from .cli import main

raise SystemExit(main())
