"""Reading any user's table, and writing without leaving half a file."""
