"""From releases or simulations to pulsars on one reference."""
