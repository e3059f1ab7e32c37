"""What every part needs: errors, limits, settings, events, stored results and worker pools."""
