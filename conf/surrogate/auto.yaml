# ridge_net in the trust region, price_cnn in the shrinking box, forecast_cnn for a forecast.
# A key that is not null replaces that network's own. ridge_net has only loss, so any other key
# asks for price_cnn in its place.
name: auto
channels: null
kernel: null
activation: null
beta: null
loss: null
