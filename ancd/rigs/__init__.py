"""The engine as Python sees it, on a simulator or a card."""
