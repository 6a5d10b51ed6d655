"""Files that we write and read back. Nothing in them is ever run."""
