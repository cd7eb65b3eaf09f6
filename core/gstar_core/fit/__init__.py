"""From a sample to one frozen `Fit`: estimates, bread and scores. Only this package tells estimators apart."""
