defaults: [repet, _self_]
