"""The file format of saved models, and atomic writing. Reading a file never runs code from it."""
