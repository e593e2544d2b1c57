"""`python -m flows` is the `replay` command."""

from _market_replay import main

if __name__ == "__main__":
    main()
