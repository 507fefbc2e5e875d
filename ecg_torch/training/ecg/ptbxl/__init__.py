"""The PTB-XL benchmark, and the network that it ships."""
