"""What a run leaves in its folder, and the pages that show it."""
