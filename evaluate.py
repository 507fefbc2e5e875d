"""Score a checkpoint or an experiment: python evaluate.py ckpt=RUN/model.ckpt"""

import sys

from ecg_torch.cli import main

if __name__ == "__main__":
    sys.exit(main(["evaluate", *sys.argv[1:]]))
