#!/usr/bin/env bash
# The recipe of kamtorch/data/weights/. Its argument is the folder of `kamtorch download --train`;
# further ones, such as processes=2, go to each run. The weights appear in runs/training/.
set -euo pipefail
sets=${1:?give the folder that kamtorch download --train built}
shift
for task in detector repair floor-detector levelling; do
    kamtorch train "task=$task" "corpora=['$sets/corpus','$sets/concerts','$sets/extra']" "$@"
done
# The floor detector is an ensemble of one run's snapshots.
python -m kamtorch.training.ensemble runs/training/floor-detector/weights.{3500,5000,7000}.npz \
    -o runs/training/floor-detector.npz
