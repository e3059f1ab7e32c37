# With `--config-dir examples/conf` this is surrogate=transformer, so a multirun can list it.
defaults:
  - custom
  - _self_

net:
  _target_: examples.transformer.Transformer
  width: 16
