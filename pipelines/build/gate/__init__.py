"""What a build would change, and the rules that may hold it back."""
