"""Heart-sound segmentation."""
