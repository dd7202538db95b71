"""The files that counting reads and keeps."""
