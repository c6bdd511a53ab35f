# Concerts from the `train` recordings that training leaves out. Settings are chosen on these.
defaults: [concerts, _self_]
split: held-back
kinds: [piece, music, varied, piano, ensemble, solo]
