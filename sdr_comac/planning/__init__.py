"""`comac plan`: closed forms where they hold, and short simulations for the rest."""
