# Your own torch module. Add its arguments with a plus: +surrogate.net.width=32
name: custom
net:
  _target_: null  # MODULE.CLASS, built as CLASS(channels=..., outputs=..., steps=...)
loss: huber
detrend: false
