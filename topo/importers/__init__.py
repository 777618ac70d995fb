"""Networks from the files and names that users bring."""
