"""From a schedule to price-quantity offers, fitted on scenarios and put on the tick."""
