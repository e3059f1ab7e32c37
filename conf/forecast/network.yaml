# Predicts an exchange's curves from its earlier days. surrogate and optimizer choose the network.
name: network
members: null  # null: scheme.members, 4 by default
epochs: null  # null: scheme.epochs, 40
batch_size: null  # null: scheme.batch_size, 32
validation_fraction: null  # null: scheme.validation_fraction, 0.2
weight_decay: null  # null: optimizer.weight_decay, or if that is 0, then 2 for forecast_cnn with adam
retrain_days: null  # null: backtest.retrain_days, 61
