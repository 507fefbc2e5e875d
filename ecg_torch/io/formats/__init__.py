"""One file or folder for each format of recording, and what they share."""
