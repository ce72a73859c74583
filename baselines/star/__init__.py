"""Methods for surfaces that transmit and reflect at once."""
