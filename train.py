"""Fit an experiment: python train.py experiment=ensemble_mkl"""

import sys

from ecg_torch.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
