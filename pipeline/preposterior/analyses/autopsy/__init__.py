"""`autopsy`: Gåsemyr and Natvig, "Bayesian estimation of component lifetimes based on autopsy data"."""
