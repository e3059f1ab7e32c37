enabled: true
dir: null  # null: PRICEMAKER_CACHE, or else the user's cache folder
