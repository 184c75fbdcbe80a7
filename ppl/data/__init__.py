"""Reading files, statistical types and storage."""
