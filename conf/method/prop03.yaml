# Prop.03: a pool of K + P from Prop.02, pruned to K by the true distance.
defaults: [prop02, _self_]
kernel:
  surplus: 2 # P = 2K, as in the paper's text; its table's caption reads as P = K
