# Small detectors that need no training, for the kinds that the networks do not know.
defaults: [click, tone, thump, _self_]
