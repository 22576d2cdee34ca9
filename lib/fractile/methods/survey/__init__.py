"""How each year's households were sampled, which every standard error rests on."""
