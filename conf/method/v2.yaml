# V2: V1, searching the NMF's estimate of the music, with a temporal context.
defaults: [v1, _self_]
similarity: music
kernel:
  k: 21
  context: 0.016
