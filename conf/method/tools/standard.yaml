# The repair tools. `auto` takes the first that suits a region, and otherwise the method's own repair.
defaults: [interpolate, attenuate, room-tone, borrow, keep, _self_]
