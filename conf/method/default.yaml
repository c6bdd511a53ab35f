# The best restoring method that the package has.
defaults: [evidence, _self_]
