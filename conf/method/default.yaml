defaults: [v3, _self_]
