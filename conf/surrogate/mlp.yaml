name: mlp
channels: [128, 128]
beta: 50
loss: mse
detrend: false
