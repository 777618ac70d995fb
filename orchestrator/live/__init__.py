"""Networks that stay up, ours or the user's: journalled migrations, and ways to look inside."""
