"""The search: its goals, its queue of boxes and its witnesses."""
